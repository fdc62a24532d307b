//! The layers joined up: events are opened with the keys and handed to the engine in capture order.

mod batch;
mod parallel;
mod queue;
mod relay;

use std::path::Path;
use std::sync::Arc;

use smallvec::SmallVec;

pub use parallel::run;

use crate::capture::{self, Dissector, Event};
use crate::engine::{Engine, Observer, Profile, Summary, UnknownTest};
use crate::rules::{self, RuleSet};
use crate::security::{KeyTracker, Keys, Opened};
use crate::wire::{Arena, user_text};

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Capture(#[from] capture::Error),
    #[error(transparent)]
    UnknownTest(#[from] UnknownTest),
}

/// All that a check depends on besides the traffic.
#[derive(Clone)]
pub struct Settings {
    pub rules: Arc<RuleSet>,
    pub keys: Arc<Keys>,
    pub profile: Profile,
    /// The IDs of the test cases to give verdicts for.
    pub tests: Vec<String>,
    /// The addresses or URIs of the UEs to judge.
    pub ues: Vec<String>,
}

impl Settings {
    pub fn dissector(&self) -> Dissector {
        Dissector::new(self.keys.tunnels().decryptor())
    }
}

impl Profile {
    pub fn load(path: &Path, rules: &RuleSet) -> Result<Self, rules::Error> {
        let name = path.display().to_string();
        let bytes = std::fs::read(path)
            .map_err(|error| rules::Error::in_file(&name, format_args!("cannot read the profile: {error}")))?;
        Self::from_bytes(&name, &bytes, rules)
    }

    pub fn from_bytes(name: &str, bytes: &[u8], rules: &RuleSet) -> Result<Self, rules::Error> {
        Self::parse(name, &user_text::decode(bytes).map_err(|error| rules::Error::in_file(name, error))?, rules)
    }
}

/// Checks events one at a time.
pub struct Checker {
    keys: Arc<Keys>,
    tracker: KeyTracker,
    engine: Engine,
    arena: Arena,
}

impl Checker {
    pub fn new(settings: &Settings) -> Result<Self, UnknownTest> {
        let mut tracker = KeyTracker::new(settings.keys.clone());
        settings.profile.values().for_each(|identity| tracker.know_identity(identity));
        let engine = Engine::new(settings.rules.clone(), &settings.profile, &settings.tests, &settings.ues)?;
        Ok(Self { keys: settings.keys.clone(), tracker, engine, arena: Arena::new() })
    }

    pub fn event(&mut self, event: &Event, observer: &mut dyn Observer) {
        let mut arena = std::mem::take(&mut self.arena);
        self.opened(event, &mut self.keys.open(event, &arena), &arena, observer);
        arena.reset();
        self.arena = arena;
    }

    /// The part of [`Self::event`] that depends on the events before it.
    fn opened<'a>(
        &mut self,
        event: &'a Event,
        opened: &mut SmallVec<[Opened<'a>; 1]>,
        arena: &'a Arena,
        observer: &mut dyn Observer,
    ) {
        match event {
            Event::Sip(payload) | Event::Http(payload) | Event::Rtcp(payload) => {
                self.tracker.settle(event, opened, arena);
                opened.iter().for_each(|message| self.engine.message(payload, message, arena, observer));
            }
            Event::Rtp(rtp) => self.engine.rtp(rtp, observer),
            Event::Loss(loss) => self.engine.loss(loss),
            Event::Clock(now) => self.engine.clock(*now, observer),
        }
    }

    /// The figures so far. The count of frames is the dissector's, and the caller fills it in.
    pub fn summary(&self) -> Summary {
        self.engine.summary()
    }

    pub fn finish(&mut self, observer: &mut dyn Observer) -> Summary {
        self.engine.finish(observer)
    }
}
