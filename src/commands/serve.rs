//! `fetbench serve`

use super::sim::Simulation;
use crate::daemon::api::{self, Access};
use crate::daemon::{self, Daemon};
use crate::error::{Error, Result};
use crate::notify::Notifier;
use crate::profiles::bench::Bench;
use crate::safety::{Claim, SafeRequests, termination};
use crate::settings::Settings;
use crate::terminal::say;
use axum::serve::ListenerExt;
use std::sync::Arc;
use tokio::net::TcpListener;
use tokio::sync::oneshot;

#[derive(clap::Args)]
#[command(mut_group("Simulation", |group| group.requires("simulate").conflicts_with("bench")))]
pub struct Arguments {
    #[command(flatten)]
    pub settings: Settings,
    /// Serve a simulated bench of its own
    #[arg(long, conflicts_with = "bench")]
    simulate: bool,
    #[command(flatten, next_help_heading = "With --simulate")]
    simulation: Simulation,
}

pub async fn execute(arguments: Arguments, settings: Settings) -> Result<()> {
    let (stopped, access, notifier) =
        (termination()?, Access::new(&settings)?, Notifier::new(&settings)?);
    let (_simulator, bench) = match &settings.bench {
        _ if arguments.simulate => arguments
            .simulation
            .start_bench(settings.data())
            .map(|(simulator, bench)| (Some(simulator), bench))?,
        Some(path) => (None, Bench::load(path)?),
        None => {
            return Err(
                Error::input("the daemon needs a bench").help("give --bench FILE, or --simulate")
            );
        }
    };
    if let Some(folder) = settings.profiles.as_ref().filter(|folder| !folder.is_dir()) {
        return Err(Error::reading(folder, "there is no such folder"));
    }
    let requests = SafeRequests::new(&bench);
    let claim = Claim::as_owner(&bench)?;
    let wanted = settings.listen()?;
    let cannot_listen = |cause| Error::failure(format!("cannot listen on {wanted}: {cause}"));
    let listener = TcpListener::bind(wanted).await.map_err(cannot_listen)?;
    let address = listener.local_addr().map_err(cannot_listen)?;
    let profiles = settings.profiles.clone().unwrap_or(".".into());
    let daemon = Arc::new(Daemon::new(bench, settings.data().into(), profiles)?);
    let told = daemon.clone();
    let _listening = requests.listen(move || told.make_way_for_safe());

    let ((ready, recovered), auto_resume) =
        (oneshot::channel(), settings.auto_resume == Some(true));
    let shared = daemon.clone();
    let mut worker = tokio::task::spawn_blocking(move || {
        daemon::work(&shared, claim, notifier, auto_resume, || ready.send(()).unwrap_or_default())
    });
    if recovered.await.is_ok() {
        // An event must not wait for the acknowledgement of the one before.
        let listener = listener.tap_io(|stream| drop(stream.set_nodelay(true)));
        tokio::spawn(axum::serve(listener, api::router(daemon.clone(), access)).into_future());
        say(format_args!("listening on http://{address}"));
    }
    let ended = tokio::select! {
        ended = &mut worker => ended,
        () = stopped => {
            tracing::info!("ending, once the outputs are down");
            daemon.close();
            worker.await
        }
    };
    ended.unwrap_or_else(|_| Err(Error::failure("fetbench has met a bug of its own")))
}
