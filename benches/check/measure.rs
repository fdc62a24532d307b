//! The wall time and peak memory of a whole process.

use std::ffi::OsStr;
use std::fmt;
use std::fs::{self, File};
use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};

use crate::Result;

const GNU_TIME: &str = "/usr/bin/time";

/// What the runs of one program took.
#[derive(Default)]
pub struct Cost {
    times: Vec<Duration>,
    /// The greatest of any run.
    peak_kib: u64,
}

impl Cost {
    /// Runs a program, which must exit with `exit`, and leaves what it printed in `output`.
    pub fn run(&mut self, program: &OsStr, arguments: &[&OsStr], exit: i32, output: &Path) -> Result<()> {
        let peak_file = output.with_extension("peak");
        let mut command = Command::new(GNU_TIME);
        command.args(["--quiet", "--format=%M", "--output"]).arg(&peak_file);
        command.arg(program).args(arguments).stdout(File::create(output)?);
        let start = Instant::now();
        let ended = command.output().map_err(|error| format!("cannot run {GNU_TIME} (GNU time): {error}"))?;
        self.times.push(start.elapsed());
        self.times.sort();
        if ended.status.code() != Some(exit) {
            let complaint = String::from_utf8_lossy(&ended.stderr);
            return Err(format!("{} ended with {}, not {exit}\n{complaint}", program.display(), ended.status).into());
        }
        self.peak_kib = self.peak_kib.max(fs::read_to_string(&peak_file)?.trim().parse()?);
        Ok(())
    }

    pub fn median_seconds(&self) -> f64 {
        self.times[self.times.len() / 2].as_secs_f64()
    }
}

/// Two cells of a table: the median with the range, and the peak.
impl fmt::Display for Cost {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let [least, most] = [0, self.times.len() - 1].map(|at| self.times[at].as_secs_f64());
        write!(f, "{:.2} s ({least:.2}–{most:.2}) | {} MiB", self.median_seconds(), self.peak_kib.div_ceil(1024))
    }
}
