//! The programs that a test runs.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::sync::atomic::{AtomicU16, Ordering};
use std::time::{Duration, Instant};

use serde_json::Value;
use tempfile::TempDir;

pub const BINARY: &str = env!("CARGO_BIN_EXE_mcxlint");
/// How long anything may take before a test fails. A pass never waits this long.
pub const PATIENCE: Duration = Duration::from_secs(90);

#[track_caller]
pub fn eventually<T>(what: impl Fn() -> String, mut attempt: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(found) = attempt() {
            return found;
        }
        assert!(start.elapsed() < PATIENCE, "waited in vain for {}", what());
        std::thread::sleep(Duration::from_millis(20));
    }
}

/// A child with its output in files. It is ended when the test ends, however that does.
pub struct Process {
    child: Child,
    folder: TempDir,
}

impl Process {
    pub fn start(command: &mut Command) -> Self {
        let folder = TempDir::new().unwrap();
        let file = |name| File::create(folder.path().join(name)).unwrap();
        command.current_dir(&folder).stdin(Stdio::null()).stdout(file("stdout")).stderr(file("stderr"));
        Self { child: command.spawn().unwrap_or_else(|error| panic!("cannot run {command:?}: {error}")), folder }
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    /// A file in its working folder.
    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn read(&self, name: &str) -> String {
        String::from_utf8_lossy(&fs::read(self.path(name)).unwrap_or_default()).into_owned()
    }

    /// Waits for a line on stderr that has `text`, and returns what follows that.
    #[track_caller]
    pub fn said(&self, text: &str) -> String {
        let rest_of_line = || Some(self.read("stderr").split_once(text)?.1.split_once('\n')?.0.to_owned());
        eventually(|| format!("\"{text}\" in:\n{}", self.read("stderr")), rest_of_line)
    }

    #[track_caller]
    pub fn address_after(&self, text: &str) -> SocketAddr {
        self.said(text).split([' ', '/']).next().unwrap().parse().unwrap()
    }

    pub fn signal(&self, name: &str) {
        Command::new("sh").arg("-c").arg(format!("kill -{name} {}", self.id())).status().unwrap();
    }

    #[track_caller]
    pub fn wait(&mut self) -> Option<i32> {
        eventually(|| "a process to end".into(), || self.child.try_wait().unwrap()).code()
    }

    /// Ends an mcxlint that was given `--format json`, and returns its exit code and report.
    #[track_caller]
    pub fn finish(&mut self) -> (Option<i32>, Value) {
        self.signal("TERM");
        self.outcome()
    }

    #[track_caller]
    pub fn outcome(&mut self) -> (Option<i32>, Value) {
        let code = self.wait();
        (code, serde_json::from_str(&self.read("stdout")).unwrap_or_else(|_| panic!("{}", self.read("stderr"))))
    }

    /// The response of an mcxlint that was given `--http`.
    pub fn http(&self, request: &str) -> String {
        let mut stream = TcpStream::connect(self.address_after("live page on http://")).unwrap();
        let mut response = String::new();
        write!(stream, "{request}\r\n\r\n").unwrap();
        stream.read_to_string(&mut response).unwrap();
        response
    }

    pub fn get(&self, path: &str) -> String {
        self.http(&format!("GET {path} HTTP/1.1\r\nHost: localhost"))
    }

    /// Waits until /metrics has this sample.
    #[track_caller]
    pub fn shows(&self, sample: &str) {
        let has_it = || self.get("/metrics").contains(&format!("\nmcxlint_{sample}\n")).then_some(());
        eventually(|| format!("{sample} in:\n{}", self.get("/metrics")), has_it);
    }
}

impl Drop for Process {
    /// SIGTERM first, so that a server ends its own children.
    fn drop(&mut self) {
        let start = Instant::now();
        if matches!(self.child.try_wait(), Ok(None)) {
            self.signal("TERM");
        }
        while matches!(self.child.try_wait(), Ok(None)) && start.elapsed() < Duration::from_secs(20) {
            std::thread::sleep(Duration::from_millis(20));
        }
        self.child.kill().ok();
        self.child.wait().ok();
        if std::thread::panicking() {
            eprintln!("stderr of process {}:\n{}", self.id(), self.read("stderr"));
        }
    }
}

pub fn mcxlint<S: AsRef<str>>(arguments: impl IntoIterator<Item = S>) -> Process {
    Process::start(Command::new(BINARY).args(arguments.into_iter().map(|argument| argument.as_ref().to_owned())))
}

/// A proxy on a free port, with a JSON report.
pub struct Proxy {
    pub process: Process,
    pub address: SocketAddr,
    pub upstream_facing: SocketAddr,
}

impl Proxy {
    /// With the HTTP endpoint.
    pub fn start(upstream: impl ToString, options: &[&str]) -> Self {
        Self::start_with(Command::new(BINARY), upstream, &[options, &["--http", "0"]].concat())
    }

    pub fn start_with(mut command: Command, upstream: impl ToString, options: &[&str]) -> Self {
        // A range of its own keeps a test's stray datagrams from another test's calls.
        static RANGES: AtomicU16 = AtomicU16::new(0);
        let first = 20_000 + RANGES.fetch_add(1, Ordering::Relaxed) % 250 * 40;
        let ports = format!("{first}-{}", first + 39);
        command.args(["proxy", "--upstream", &upstream.to_string()]).args(options);
        for (option, default) in [("--listen", "0"), ("--media-ports", &ports), ("--format", "json")] {
            if !options.contains(&option) {
                command.args([option, default]);
            }
        }
        let process = Process::start(&mut command);
        let address = process.address_after("listening for UEs on ");
        Self { address, upstream_facing: process.address_after("listening for it on "), process }
    }
}

impl std::ops::Deref for Proxy {
    type Target = Process;

    fn deref(&self) -> &Process {
        &self.process
    }
}

impl std::ops::DerefMut for Proxy {
    fn deref_mut(&mut self) -> &mut Process {
        &mut self.process
    }
}

/// `mcxlint check` with a JSON report.
pub fn check(captures: &[PathBuf], options: &[&str]) -> (Option<i32>, Value) {
    Process::start(Command::new(BINARY).args(["check", "--format", "json"]).args(captures).args(options)).outcome()
}

pub fn project_file(path: &str) -> String {
    format!("{}/{path}", env!("CARGO_MANIFEST_DIR"))
}
