//! One record of what is known about a vCon, without its bodies. Naming, `ls` and the views all go
//! by it, so that they cannot disagree.

use jiff::Timestamp;

use crate::vcon::{Opened, Problem, Signature};

/// Of a withheld vCon, little but `problems` is known.
#[derive(Default)]
pub struct Facts {
    pub is_readable: bool,
    pub signature: Signature,
    pub created_at: Option<Timestamp>,
    pub updated_at: Option<Timestamp>,
    /// When the conversation began.
    pub start: Option<Timestamp>,
    /// In seconds.
    pub duration: Option<f64>,
    pub subject: Option<String>,
    /// What each party is called: its name, else an address.
    pub parties: Vec<String>,
    pub names: Vec<String>,
    /// The parties' numbers and addresses, as they are compared.
    pub addresses: Vec<String>,
    /// Those that opening it shows. Its files may have more.
    pub problems: Vec<Problem>,
}

impl Facts {
    pub fn of(opened: Opened) -> Self {
        let status = opened.status;
        let known = Self {
            is_readable: status.readable,
            signature: status.signature,
            problems: status.problems,
            ..Self::default()
        };
        let Some(vcon) = opened.vcon else { return known };
        Self {
            created_at: vcon.created_at,
            updated_at: vcon.updated_at,
            start: vcon.start(),
            duration: vcon.duration(),
            parties: vcon
                .parties
                .iter()
                .filter_map(|one| one.display_name())
                .map(String::from)
                .collect(),
            names: vcon.parties.iter().filter_map(|one| one.name.clone()).collect(),
            addresses: vcon.parties.iter().flat_map(|one| one.addresses()).collect(),
            subject: vcon.subject,
            ..known
        }
    }

    /// Roughly the memory that it holds.
    pub fn weight(&self) -> usize {
        let texts =
            self.parties.iter().chain(&self.names).chain(&self.addresses).chain(&self.subject);
        let texts = texts.chain(self.problems.iter().map(|problem| &problem.message));
        size_of::<Self>() + texts.map(|text| text.len() + 32).sum::<usize>()
    }
}
