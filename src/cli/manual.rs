//! `ctdap completions` and `ctdap manual`.

use clap::Args;
use clap_mangen::Man;

use super::outcome::{Exit, Outcome};
use super::output::Output;

/// Print completions for a shell
#[derive(Args)]
#[command(after_help = example!(
    "ctdap completions bash > ~/.local/share/bash-completion/completions/ctdap"
))]
pub struct Completions {
    shell: clap_complete::Shell,
}

impl Completions {
    /// Prints the script that completes the commands of `program`.
    pub fn run(self, mut program: clap::Command, out: &Output) -> Outcome {
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut program, "ctdap", &mut script);
        out.raw(&[&script]).map(|()| Exit::Done)
    }
}

/// Print the manual page, with every command in it
#[derive(Args)]
#[command(after_help = example!("ctdap manual | man -l -"))]
pub struct Manual {}

impl Manual {
    /// Prints one page in roff that covers `program` and every command under it.
    pub fn run(self, program: clap::Command, out: &Output) -> Outcome {
        let mut program = program.disable_help_subcommand(true);
        program.build();
        let man = Man::new(program.clone());
        let mut page = Vec::new();
        man.render_title(&mut page)?;
        man.render_name_section(&mut page)?;
        man.render_synopsis_section(&mut page)?;
        man.render_options_section(&mut page)?;
        add_sections(&program, &mut page)?;
        out.raw(&[&page])?;
        Ok(Exit::Done)
    }
}

/// Adds a section to the page for `command`, and one for each command under it.
fn add_sections(command: &clap::Command, page: &mut Vec<u8>) -> std::io::Result<()> {
    let man = Man::new(command.clone());
    let mut own_page = Vec::new();
    if !command.has_subcommands() {
        man.render_description_section(&mut own_page)?;
        man.render_synopsis_section(&mut own_page)?;
        man.render_options_section(&mut own_page)?;
    }
    man.render_extra_section(&mut own_page)?;

    // The examples keep their line breaks, and what were sections become subsections.
    let body = String::from_utf8_lossy(&own_page)
        .replace(".SH EXTRA\n", ".PP\n.nf\n")
        .replace(".SH ", ".SS ");
    let heading = command.get_bin_name().unwrap_or("ctdap").to_uppercase();
    page.extend(format!(".SH \"{heading}\"\n{body}.fi\n").bytes());
    command.get_subcommands().try_for_each(|inner| add_sections(inner, page))
}
