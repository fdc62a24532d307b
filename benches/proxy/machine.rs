//! Telling the proxy's delay from the machine's.

use std::io::IoSliceMut;
use std::net::{SocketAddr, UdpSocket};
use std::os::fd::AsRawFd;
use std::process::{Child, Command};
use std::time::{Duration, SystemTime};

use nix::sys::socket::sockopt::ReceiveTimestamp;
use nix::sys::socket::{ControlMessageOwned, MsgFlags, recvmsg, setsockopt};
use nix::sys::time::{TimeVal, TimeValLike};

pub fn stamp_arrivals(socket: &UdpSocket) {
    setsockopt(socket, ReceiveTimestamp, &true).unwrap();
}

/// A datagram's length, and when it reached the socket. The time that this thread then takes to wake is the
/// receiver's own, and the direct path, on which it never sleeps, would not have it.
pub fn receive(socket: &UdpSocket, buffer: &mut [u8]) -> (usize, SystemTime) {
    let (mut buffers, mut control) = ([IoSliceMut::new(buffer)], nix::cmsg_space!(TimeVal));
    let message = recvmsg::<()>(socket.as_raw_fd(), &mut buffers, Some(&mut control), MsgFlags::empty()).unwrap();
    let Some(ControlMessageOwned::ScmTimestamp(time)) = message.cmsgs().unwrap().next() else {
        panic!("the system gave no time of arrival");
    };
    (message.bytes, SystemTime::UNIX_EPOCH + Duration::from_micros(time.num_microseconds().unsigned_abs()))
}

/// The time for which a virtual machine's host has kept its cores from it, and all their time, in ticks.
pub fn stolen_and_total() -> [f64; 2] {
    let stat = std::fs::read_to_string("/proc/stat").unwrap();
    let ticks: Vec<f64> = stat.split_whitespace().skip(1).take(8).map(|ticks| ticks.parse().unwrap()).collect();
    [ticks[7], ticks.iter().sum()]
}

/// Starts a thread that only passes datagrams between two ends. Its delay is the machine's.
pub fn bare_relay([one, other]: [SocketAddr; 2]) -> SocketAddr {
    let socket = UdpSocket::bind((one.ip(), 0)).unwrap();
    let address = socket.local_addr().unwrap();
    std::thread::spawn(move || {
        let mut buffer = [0; 2048];
        while let Ok((length, source)) = socket.recv_from(&mut buffer) {
            socket.send_to(&buffer[..length], if source == one { other } else { one }).unwrap();
        }
    });
    address
}

/// A loop on each core that runs only when nothing else does. A virtual core that sleeps is handed to another guest,
/// and getting it back can take milliseconds.
pub struct Awake(Vec<Child>);

impl Awake {
    pub fn start() -> Self {
        let spin = |core: usize| {
            let mut command = Command::new("chrt");
            command.args(["--idle", "0", "taskset", "--cpu-list", &core.to_string()]);
            // It ends by itself if the benchmark is killed.
            command.args(["sh", "-c", "while kill -0 $PPID; do :; done"]).spawn().expect("--awake needs chrt")
        };
        Self((0..std::thread::available_parallelism().unwrap().get()).map(spin).collect())
    }
}

impl Drop for Awake {
    fn drop(&mut self) {
        for child in &mut self.0 {
            child.kill().and_then(|()| child.wait()).unwrap();
        }
    }
}
