//! SDP (TS 36.579-1 clause 5.5.3.1).

use std::net::SocketAddr;

use super::mikey::Mikey;
use super::{Side, Ue};

/// The line that [`Sdp::key`] is appended to.
pub const KEY_LINE: &str = "a=key-mgmt:mikey";

#[derive(Debug, Clone)]
pub struct Sdp {
    pub lines: Vec<String>,
    pub key: Option<Mikey>,
}

impl Sdp {
    /// `floor` is the fmtp parameters of floor control. None leaves that media section out.
    pub fn new(ue: &Ue, side: Side, version: u32, floor: Option<String>, ice: bool, key: Option<Mikey>) -> Self {
        let audio = ue.audio(side);
        let address = format!("IN {} {}", if audio.is_ipv4() { "IP4" } else { "IP6" }, audio.ip());
        let candidate = |component: u16, at: SocketAddr| {
            let (priority, port) = (2_130_706_432 - u32::from(component), at.port() + component - 1);
            ice.then(|| format!("a=candidate:1 {component} UDP {priority} {} {port} typ host", at.ip()))
        };
        let mut lines = vec!["v=0".to_owned(), format!("o=- 2890844526 {version} {address}")];
        lines.extend(["s= ", "b=AS:38", "t=0 0"].map(String::from));
        lines.extend((ice && side == Side::Server).then(|| "a=ice-lite".to_owned()));
        lines.extend([format!("m=audio {} RTP/SAVP 99", audio.port()), "i=speech".to_owned(), format!("c={address}")]);
        lines.extend(["b=AS:38", "b=RS:0", "b=RR:2000", "a=rtpmap:99 AMR-WB/16000"].map(String::from));
        lines
            .extend(["a=fmtp:99 mode-change-capability=2;max-red=0", "a=ptime:20", "a=maxptime:240"].map(String::from));
        lines.extend(candidate(1, audio).into_iter().chain(candidate(2, audio)));
        lines.extend(key.is_some().then(|| KEY_LINE.to_owned()));
        if let Some(parameters) = floor {
            let media = format!("m=application {} udp MCPTT", ue.floor(side).port());
            lines.extend([media, format!("c={address}"), format!("a=fmtp:MCPTT {parameters}")]);
            lines.extend(candidate(1, ue.floor(side)));
        }
        Self { lines, key }
    }

    /// Adds a direction attribute to the audio section.
    pub fn with_direction(mut self, attribute: Option<&str>) -> Self {
        let at = self.lines.iter().position(|line| line.starts_with("a=ptime")).expect("an audio section");
        self.lines.splice(at..at, attribute.map(String::from));
        self
    }

    /// The first line that starts so.
    #[track_caller]
    pub fn line(&mut self, start: &str) -> &mut String {
        self.lines.iter_mut().find(|line| line.starts_with(start)).expect("a line that starts so")
    }

    /// Replaces text that some line must have.
    #[track_caller]
    pub fn replace(&mut self, old: &str, new: &str) {
        assert!(self.lines.iter().any(|line| line.contains(old)), "the SDP has no {old}");
        self.lines.iter_mut().for_each(|line| *line = line.replace(old, new));
    }
}
