//! Which UEs are to be judged: those that `--ue` names, or with `--test` the profile's user A.

use super::profile::{Address, Profile};
use super::ues::Ue;
use crate::rules::{Fact, RuleSet, Truth};
use crate::wire::uri::Uri;

#[derive(Debug, Default)]
pub struct Selection {
    pub addresses: Vec<Address>,
    /// MCPTT IDs or public user identities.
    uris: Vec<String>,
    /// One of `uris` is known to be a public user identity, so a UE with another is not the one.
    names_public_id: bool,
    /// As the tester wrote them.
    names: Vec<String>,
}

impl Selection {
    pub fn new(ues: &[String], profile: &Profile, rules: &RuleSet, has_tests: bool) -> Self {
        if ues.is_empty() && has_tests {
            return Self::user_a(profile, rules);
        }
        Self {
            addresses: ues.iter().filter_map(|ue| Address::parse(ue)).collect(),
            uris: ues.iter().filter(|ue| Address::parse(ue).is_none()).cloned().collect(),
            names_public_id: false,
            names: ues.to_vec(),
        }
    }

    pub fn user_a(profile: &Profile, rules: &RuleSet) -> Self {
        let public_id = profile.stated(Fact::PublicId, rules);
        let uris: Vec<_> =
            profile.stated(Fact::McpttId, rules).into_iter().chain(public_id).map(str::to_owned).collect();
        Self { addresses: Vec::new(), names: uris.clone(), uris, names_public_id: public_id.is_some() }
    }

    pub fn is_everyone(&self) -> bool {
        self.names.is_empty()
    }

    pub fn describe(&self) -> String {
        self.names.join(" or ")
    }

    /// Unknown until the UE has shown an identity of the kind that is named.
    pub fn includes(&self, ue: &Ue) -> Truth {
        let is_named = |identity: &str| {
            self.uris.iter().any(|uri| uri == identity || Uri::parse(uri).same_address(&Uri::parse(identity)))
        };
        if self.is_everyone()
            || ue.endpoints.iter().any(|&endpoint| self.addresses.iter().any(|address| address.covers(endpoint)))
            || ue.mcptt_id.iter().chain(&ue.public_ids).any(|identity| is_named(identity))
        {
            Truth::True
        } else if self.uris.is_empty() || ue.mcptt_id.is_some() || (self.names_public_id && !ue.public_ids.is_empty()) {
            Truth::False
        } else {
            Truth::Unknown
        }
    }
}
