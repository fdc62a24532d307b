//! One report, rendered as text, JSON, NDJSON, JUnit and HTML.
//!
//! Results are written or spooled as they arrive, and only a bounded [`Tally`] stays in memory.

mod decoded;
mod destination;
mod files;
mod html;
mod intake;
mod json;
mod junit;
mod listing;
mod output;
mod privacy;
mod profile_template;
mod record;
mod relay;
mod rule_book;
mod spool;
mod tally;
mod terminal;
mod text;

use std::io;
use std::num::NonZeroUsize;
use std::process::ExitCode;

pub use destination::{Destination, Format};
pub use files::Files;
pub use html::{LivePage, Resource};
pub use listing::{Listing, ListingStyle};
pub use output::Output;
pub use privacy::{Privacy, Scrubber, without_secrets};
pub use profile_template::ProfileTemplate;
pub use record::{About, Source};
pub use rule_book::RuleBook;
pub use spool::{Reread, Spool};
pub use terminal::{counted, joined, printable, say, word};

use self::intake::{Arrival, Copied, Intake};
use self::record::{Ending, Record, Render};
use self::tally::Tally;
use crate::engine::{Call, Delay, Finding, Observer, Seen, Summary, TestRun, UeSummary, Wants};

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("cannot write {name}: {source}")]
    Write { name: String, source: io::Error },
    #[error("will not write {output}: it is the same file as {other}")]
    SameFile { output: String, other: String },
    #[error("cannot tell the format of {0} from its name: write FORMAT={0}, such as json={0}")]
    UnknownFormat(String),
}

/// What a run came to. Exit code 2, for a run that could not be made, is an error instead.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Exit {
    Pass = 0,
    Fail = 1,
    Inconclusive = 3,
}

impl From<Exit> for ExitCode {
    fn from(exit: Exit) -> Self {
        Self::from(exit as u8)
    }
}

/// How soon somebody wants to read the results.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Pace {
    /// At the end of a capture file.
    File,
    /// As they happen, except in a file, which still appears whole at the end.
    Pipe,
    /// As they happen, in a file too: a log shipper follows it.
    Live,
}

#[derive(Debug, Clone, Copy)]
pub struct Options {
    pub pace: Pace,
    pub privacy: Privacy,
    /// Whether the text leaves out no repeat of a finding and no verdict table.
    pub all: bool,
}

/// Hands each result, with what must not be shown taken out, to every output.
pub struct Report {
    about: About,
    scrubber: Scrubber,
    tally: Tally,
    channels: Vec<Channel>,
    live_page: Option<LivePage>,
    intake: Intake,
    pace: Pace,
}

struct Channel {
    format: Format,
    render: Box<dyn Render>,
    output: Output,
    /// Whether each result is flushed.
    is_prompt: bool,
}

impl Report {
    pub fn new(about: About, destinations: &[Destination], files: &mut Files, options: Options) -> Result<Self, Error> {
        let channels = destinations.iter().map(|destination| Channel::new(destination, files, options));
        Ok(Self {
            channels: channels.collect::<Result<_, _>>()?,
            scrubber: Scrubber::new(options.privacy),
            tally: Tally::default(),
            live_page: None,
            pace: options.pace,
            intake: Intake::new(options.privacy, destinations.iter().any(|to| to.format == Format::Html)),
            about,
        })
    }

    /// Names a capture, an interface or an address that the traffic comes from.
    pub fn source(&mut self, source: impl Into<Source>) {
        let mut source = source.into();
        if self.about.redacted {
            source.name = format!("capture {}", self.about.sources.len() + 1);
        }
        self.about.sources.push(source);
    }

    pub fn has_format(&self, format: Format) -> bool {
        self.channels.iter().any(|channel| channel.format == format)
    }

    /// The HTML report as a page that follows the run from now on.
    pub fn live_page(&mut self) -> LivePage {
        self.intake.add_live_page();
        let page = self.live_page.get_or_insert_default().clone();
        self.update(Summary::default());
        page
    }

    /// Gives the live page the counts so far.
    pub fn update(&mut self, mut summary: Summary) {
        if let Some(page) = &self.live_page {
            self.scrubber.summary(&mut summary);
            page.update(&Ending::new(&self.about, &summary, &self.tally));
        }
    }

    /// Completes every output that can be completed, and returns the first error.
    pub fn finish(mut self, mut summary: Summary) -> Result<Exit, Error> {
        self.scrubber.summary(&mut summary);
        let ending = Ending::new(&self.about, &summary, &self.tally);
        let mut outcome = Ok(ending.exit());
        for Channel { mut render, mut output, .. } in self.channels {
            output.attempt(|out| render.finish(&ending, out));
            if let Err(error) = output.commit() {
                outcome = outcome.and(Err(error));
            }
        }
        outcome
    }

    fn arrive(&mut self, arrival: Arrival) {
        let Arrival::Copied(copied) = arrival else {
            return self.channels.iter_mut().for_each(|channel| channel.render.count_left_out_message());
        };
        let Copied { mut message, mut rows, unworded_rows, kept } = *copied;
        self.scrubber.message(&mut message);
        // Of a message on no UE's leg, only the names were wanted.
        if message.ue_id.is_none() {
            return;
        }
        self.scrubber.rows(&mut rows);
        self.show(&Record::Message { message: &message, rows: &rows, passed_rows_left_out: None });
        let all_rows = rows.len() + unworded_rows;
        rows.retain(|row| kept.covers(row.verdict));
        let passed_rows_left_out = NonZeroUsize::new(all_rows - rows.len());
        self.write(&Record::Message { message: &message, rows: &rows, passed_rows_left_out });
        if !self.channels.iter().any(|channel| channel.render.has_room_for_messages()) {
            self.intake.note_full_page();
        }
    }

    fn publish(&mut self, record: Record) {
        self.tally.add(&record);
        self.write(&record);
        self.show(&record);
    }

    fn write(&mut self, record: &Record) {
        for Channel { render, output, is_prompt, .. } in &mut self.channels {
            output
                .attempt(|out| render.record(record, out).and_then(|()| if *is_prompt { out.flush() } else { Ok(()) }));
        }
    }

    fn show(&self, record: &Record) {
        if let Some(page) = &self.live_page {
            page.add(record);
        }
    }
}

impl Channel {
    fn new(destination: &Destination, files: &mut Files, options: Options) -> Result<Self, Error> {
        let is_prompt = options.pace != Pace::File && matches!(destination.format, Format::Text | Format::Ndjson);
        let path = destination.path.as_deref();
        let output = match is_prompt && options.pace == Pace::Live {
            true => Output::log(path, files)?,
            false => Output::create(path, files)?,
        };
        let render: Box<dyn Render> = match destination.format {
            Format::Text => Box::new(text::Text::new(output.palette(), is_prompt, options.all)),
            Format::Json => Box::<json::Json>::default(),
            Format::Ndjson => Box::new(json::Ndjson),
            Format::Junit => Box::<junit::Junit>::default(),
            Format::Html => Box::<html::Html>::default(),
        };
        Ok(Self { format: destination.format, render, output, is_prompt })
    }
}

impl Observer for Report {
    fn wants(&self) -> Wants {
        self.intake.wants()
    }

    fn message(&mut self, seen: &Seen) {
        if let Some(arrival) = self.intake.take(seen) {
            self.arrive(arrival);
        }
    }

    fn finding(&mut self, mut finding: Finding) {
        self.scrubber.finding(&mut finding);
        self.publish(Record::Finding(&finding));
    }

    fn provisional(&mut self, mut finding: Finding) {
        if self.pace != Pace::File {
            self.scrubber.finding(&mut finding);
            let Finding { rule, frame, sender, label, message, expected, actual, .. } = finding;
            let step = finding.test.map_or(String::new(), |name| format!(" in test {} step {}", name.id, name.step));
            say(format_args!(
                "provisional{step}, frame {frame}, {label} from the {sender}: {message}: expected {expected}, actual {actual} [{rule}]"
            ));
        }
    }

    fn test_run(&mut self, mut run: TestRun) {
        self.scrubber.test_run(&mut run);
        self.publish(Record::TestCase(&run));
    }

    fn call(&mut self, mut call: Call) {
        self.scrubber.call(&mut call);
        self.publish(Record::Call(&call));
    }

    fn ue(&mut self, mut ue: UeSummary) {
        self.scrubber.ue(&mut ue);
        self.publish(Record::Ue(&ue));
    }

    fn delay(&mut self, delay: &Delay) {
        self.publish(Record::Delay(delay));
    }

    /// A file is read to its end all the same: the exit code is about the whole of it.
    fn is_closed(&self) -> bool {
        let is_unread = self.live_page.is_none() && self.channels.iter().all(|channel| channel.output.is_closed());
        is_unread && self.pace != Pace::File
    }
}
