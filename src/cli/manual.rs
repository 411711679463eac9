//! The man page and the completions, made from the clap definitions.

use std::io::{self, Write};

use clap::{Arg, Command, CommandFactory};
use clap_complete::Shell;
use clap_mangen::Man;

use super::{Cli, EXAMPLES};

/// The commands as help shows them, with each target as an argument of its own.
pub fn definitions() -> Command {
    let targets = [
        ("mount", "DIR", "The mount point, which is made if missing"),
        ("extract", "DIR", "The directory to write, which is made if missing"),
        ("pack", "FILE.vconz", "The bundle to make"),
        ("index", "FILE", "The index"),
    ];
    Cli::command().mut_subcommands(|command| {
        match targets.iter().find(|(name, ..)| *name == command.get_name()) {
            Some(&(_, name, help)) => {
                command.arg(Arg::new("target").value_name(name).help(help).required(true))
            }
            None => command,
        }
    })
}

pub fn completions(shell: Shell, output: &mut impl Write) -> io::Result<()> {
    // clap panics if a write fails.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "vconfs", &mut script);
    output.write_all(&script)
}

/// One page, with a section for each command.
pub fn man_page(output: &mut impl Write) -> io::Result<()> {
    let mut definitions = definitions().disable_help_subcommand(true);
    definitions.build();
    let page = Man::new(definitions.clone());
    page.render_title(output)?;
    page.render_name_section(output)?;
    page.render_synopsis_section(output)?;
    for command in definitions.get_subcommands() {
        let (page, mut options) = (Man::new(command.clone()), Vec::new());
        page.render_options_section(&mut options)?;
        let usage = command.clone().render_usage().to_string().replace("Usage: ", "");
        let about = command.get_about().map(ToString::to_string).unwrap_or_default();
        writeln!(
            output,
            ".SH \"VCONFS {}\"\n.B {usage}\n.PP\n{about}.",
            command.get_name().to_uppercase()
        )?;
        let options = String::from_utf8_lossy(&options).replace(".SH OPTIONS\n", "");
        output.write_all(options.replace(".SH ", ".SS ").as_bytes())?;
        if let Some(more) = command.get_after_help() {
            writeln!(output, ".PP\n{}", verbatim(&more.to_string()))?;
        }
    }
    writeln!(output, ".SH EXAMPLES\n{}", verbatim(EXAMPLES.trim_start_matches("Examples:\n")))?;
    writeln!(output, ".SH \"SEE ALSO\"\nmount(8), fstab(5), fusermount3(1), /usr/share/doc/vconfs")
}

/// `text` in roff, with its lines as they are.
fn verbatim(text: &str) -> String {
    let text = text.replace('\\', "\\e").replace('-', "\\-").replace('\'', "\\(aq");
    format!(".nf\n{}.fi", text.lines().map(|line| format!("\\&{line}\n")).collect::<String>())
}
