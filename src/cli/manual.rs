//! `ctdap completions` and `ctdap manual`.

use clap::Args;
use clap_mangen::Man;

use super::output::Output;
use super::{Exit, Outcome};

/// Print completions for a shell
#[derive(Args)]
#[command(after_help = example!("ctdap completions bash > ~/.local/share/bash-completion/completions/ctdap"))]
pub struct Completions {
    shell: clap_complete::Shell,
}

impl Completions {
    pub fn run(self, out: &Output) -> Outcome {
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut super::command(), "ctdap", &mut script);
        out.raw(&[&script]).map(|()| Exit::Done)
    }
}

/// Print the manual page, with every command in it
#[derive(Args)]
#[command(after_help = example!("ctdap manual | man -l -"))]
pub struct Manual {}

impl Manual {
    pub fn run(self, out: &Output) -> Outcome {
        let (mut page, mut command) = (Vec::new(), super::command().disable_help_subcommand(true));
        command.build();
        let top = Man::new(command.clone());
        for section in [
            Man::render_title,
            Man::render_name_section,
            Man::render_synopsis_section,
            Man::render_options_section,
        ] {
            section(&top, &mut page)?;
        }
        describe(&command, &mut page)?;
        out.raw(&[&page]).map(|()| Exit::Done)
    }
}

/// One section for each command, which has what would be the sections of its own page.
fn describe(command: &clap::Command, page: &mut Vec<u8>) -> std::io::Result<()> {
    let (man, mut own) = (Man::new(command.clone()), Vec::new());
    if !command.has_subcommands() {
        for section in [
            Man::render_description_section,
            Man::render_synopsis_section,
            Man::render_options_section,
        ] {
            section(&man, &mut own)?;
        }
    }
    man.render_extra_section(&mut own)?;
    let own =
        String::from_utf8_lossy(&own).replace(".SH EXTRA\n", ".PP\n.nf\n").replace(".SH ", ".SS ");
    page.extend(
        format!(".SH \"{}\"\n{own}.fi\n", command.get_bin_name().unwrap_or("ctdap").to_uppercase())
            .bytes(),
    );
    command.get_subcommands().try_for_each(|inner| describe(inner, page))
}
