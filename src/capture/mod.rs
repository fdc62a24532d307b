//! Frames to datagrams and streams: files, links, tunnels, reassembly, and the count of what was lost.

mod event;

pub use event::{Event, FrameNumber, Loss, LossReason, Origin, Payload, Rtp, Timestamp, Transport};
