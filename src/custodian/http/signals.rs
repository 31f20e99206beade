//! What a daemon does about the signals that supervisors, terminals and log rotators send.

use std::io;

use tokio::signal::unix::{SignalKind, signal};

/// Keeps the signals that ask other daemons to reload, or to reopen their logs, from ending this
/// one. It watches its certificate all the time and has no log file, so it has nothing to do.
pub fn survive_the_harmless() -> io::Result<()> {
    let harmless = [
        ("SIGHUP", SignalKind::hangup()),
        ("SIGUSR1", SignalKind::user_defined1()),
        ("SIGUSR2", SignalKind::user_defined2()),
        ("SIGALRM", SignalKind::alarm()),
    ];
    for (name, kind) in harmless {
        let mut arrivals = signal(kind)?;
        tokio::spawn(async move {
            while arrivals.recv().await.is_some() {
                tracing::info!(
                    signal = name,
                    "ignored: a new certificate is taken up without it, and new settings take a \
                     restart"
                );
            }
        });
    }
    Ok(())
}

/// Catches SIGTERM, SIGINT and SIGQUIT from now on. The result ends when one of them has come.
pub(super) fn catch_stop() -> io::Result<impl Future<Output = ()>> {
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut quit = signal(SignalKind::quit())?;
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
            _ = quit.recv() => {}
        }
    })
}
