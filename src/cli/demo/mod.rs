//! `pghoist demo`: Django's SQL against a throwaway Postgres, directly and through the proxy.

mod cases;
mod installation;
mod measure;
mod process;
mod progress;
mod stage;

use std::path::PathBuf;
use std::process::ExitCode;

use tokio::signal::unix::{SignalKind, signal};

use super::output::{Tone, paint, say};
use measure::{Client, Comparison, compare};
use progress::with_progress;
use stage::Stage;

const SHOP: &str = include_str!("shop.sql");

#[derive(clap::Args)]
pub struct DemoArgs {
    /// Stay up afterwards, and print where to connect
    #[arg(long)]
    keep: bool,
    /// Use a twentieth of the data: sooner done, with smaller gains
    #[arg(long)]
    quick: bool,
    /// The folder that holds initdb and postgres [default: found by itself]
    #[arg(long, value_name = "FOLDER")]
    postgres_bin: Option<PathBuf>,
}

pub async fn run(arguments: DemoArgs) -> Result<ExitCode, String> {
    let listen = |kind| signal(kind).map_err(|error| format!("cannot handle signals: {error}"));
    let mut interrupt = listen(SignalKind::interrupt())?;
    let (mut terminate, mut hangup) = (listen(SignalKind::terminate())?, listen(SignalKind::hangup())?);
    let mut stopped = async || {
        tokio::select! {
            _ = interrupt.recv() => 130,
            _ = terminate.recv() => 143,
            _ = hangup.recv() => 129,
        }
    };
    // However this ends, dropping the stage stops both servers and removes their files.
    let (stage, all_same) = tokio::select! {
        biased;
        code = stopped() => {
            say!("\nStopped. Cleaning up.");
            return Ok(ExitCode::from(code));
        }
        outcome = perform(&arguments) => outcome?,
    };
    if arguments.keep {
        say!("\nThrough pghoist  {}\nDirectly         {}", stage.proxy_url, stage.direct_url);
        say!("The page         {}\n\nPress Ctrl-C to stop and clean up.", stage.page_url);
        stopped().await;
    } else {
        say!("\n`pghoist demo --keep` stays up, so that you can open the page and send SQL of your own.");
    }
    Ok(if all_same { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

/// Sets the stage and prints the table. Also returns whether every answer was the same.
async fn perform(arguments: &DemoArgs) -> Result<(Stage, bool), String> {
    let scale = if arguments.quick { 0.05 } else { 1.0 };
    let installation = installation::find(arguments.postgres_bin.as_deref())?;
    say!("Starting a throwaway Postgres {}, and pghoist in front of it", installation.version);
    let stage = with_progress("starting", Stage::start(&installation, arguments.keep)).await?;

    say!("Loading a shop of {} rows", if arguments.quick { "115,000" } else { "2.3 million" });
    let mut direct = Client::connect(&stage.direct_url).await?;
    direct.execute(&format!("SET shop.scale = {scale}")).await?;
    let steps: Vec<&str> = SHOP.split_terminator(";\n").collect();
    for (done, step) in steps.iter().enumerate() {
        with_progress(&format!("step {} of {}", done + 1, steps.len()), direct.execute(step)).await?;
    }

    let mut proxied = Client::connect(&stage.proxy_url).await?;
    say!("\n{:<44}{:>11}{:>11}{:>10}  Answer", "What Django sends", "Direct", "pghoist", "Speed-up");
    let mut all_same = true;
    for case in cases::all(scale) {
        let comparison = with_progress(case.title, compare(&case, &mut direct, &mut proxied)).await?;
        print_row(case.title, &comparison);
        all_same &= comparison.same;
    }
    let method = format!(
        "Medians of {} or more alternating runs, after pghoist had seen each statement {} times. It keeps\n\
         a rewrite only where it measures a gain, and leaves the rest as they are.",
        measure::RUNS,
        measure::WARM_UP
    );
    say!("\n{}", paint(Tone::Dim, &method));
    Ok((stage, all_same))
}

fn print_row(title: &str, Comparison { direct, proxied, rows, same }: &Comparison) {
    let [direct, proxied] = [direct, proxied].map(|time| time.as_secs_f64() * 1000.0);
    let ratio = direct / proxied;
    let speed_up = format!("{ratio:>9.*}x", usize::from(ratio < 10.0));
    let speed_up = if ratio >= 1.5 { paint(Tone::Good, &speed_up) } else { speed_up };
    let rows = format!("{rows} row{}", if *rows == 1 { "" } else { "s" });
    let answer = if *same { format!("same, {rows}") } else { paint(Tone::Bad, "DIFFERENT") };
    say!("{title:<44}{direct:>8.1} ms{proxied:>8.1} ms{speed_up}  {answer}");
}
