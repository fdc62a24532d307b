//! `mcxlint tap`: checks what an interface or remote probes see.

use std::net::SocketAddr;

use clap::ArgGroup;
use ipnet::IpNet;

use super::Result;
use super::watch::WatchOptions;
use crate::live::{self, Allowed, Source};
use crate::report::Exit;

const EXAMPLES: &str = "\
Examples:
  mcxlint tap -i eth1 --keys keys.toml --http 8080
  mcxlint tap -i eth1 --filter 'host 192.0.2.10' --test 6.1.3.1 --duration 120 --write run.pcapng
  mcxlint tap --hep 0.0.0.0:9060 --allow 192.0.2.0/24 --format ndjson";

/// Check live traffic from an interface, or from remote HEP probes
#[derive(clap::Args)]
#[command(after_help = EXAMPLES, group(ArgGroup::new("source").required(true)))]
pub struct Args {
    /// Capture on this interface, or on `any`
    #[arg(short, long, group = "source")]
    interface: Option<String>,
    /// Capture only what this BPF filter passes, and all later IP fragments
    #[arg(long, value_name = "BPF", conflicts_with = "hep")]
    filter: Option<String>,
    /// Leave the interface out of promiscuous mode
    #[arg(long, conflicts_with = "hep")]
    no_promiscuous: bool,
    /// Take HEP3 over UDP and TCP on [HOST:]PORT; without a host, on loopback. May be repeated
    #[arg(long, value_name = "ADDRESS", value_parser = live::listen_address, group = "source")]
    hep: Vec<SocketAddr>,
    /// Take HEP only from this network. May be repeated
    #[arg(long, value_name = "CIDR", value_parser = live::network, conflicts_with = "interface")]
    allow: Vec<IpNet>,
    #[command(flatten)]
    watch: WatchOptions,
}

pub fn run(args: Args) -> Result<Exit> {
    let source = match args.interface {
        None => Source::Hep { listen: args.hep, allow: Allowed(args.allow) },
        #[cfg(feature = "tap")]
        Some(name) => Source::Interface { name, filter: args.filter, promiscuous: !args.no_promiscuous },
        #[cfg(not(feature = "tap"))]
        Some(name) => {
            let advice = format!(
                "this build cannot capture from an interface\n\
                 Use the Docker image, or install libpcap's headers and build with: \
                 cargo install --locked --path . --features tap\n\
                 This works in any build: tcpdump -i {name} -U -w - | mcxlint check -"
            );
            return Err(advice.into());
        }
    };
    args.watch.run(source, &[])
}
