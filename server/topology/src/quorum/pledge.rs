//! What a member keeps on disk beside its data, and its spelling there.

use std::fmt;
use std::str::FromStr;

use super::charter::{Charter, MemberId, count, hexadecimal};
use crate::Malformed;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Pledge {
    pub member: MemberId,
    pub fence: u64,
    /// Who has fenced it, so that two electors cannot both count it for one epoch. 0 is nobody.
    pub elector: u64,
    pub keeping: Keeping,
    /// The last that it has seen, which its data may not have.
    pub charter: Charter,
}

/// Where a restart would find all that the member has said it holds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Keeping {
    #[default]
    Nowhere,
    /// In a log that is synced before each acknowledgement.
    InLog,
    /// In whatever ends at this offset, since it has stopped there in good order.
    UpTo(u64),
}

const FORMAT: &str = "1";

impl fmt::Display for Pledge {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let keeping = match self.keeping {
            Keeping::Nowhere => "nowhere".to_owned(),
            Keeping::InLog => "log".to_owned(),
            Keeping::UpTo(offset) => offset.to_string(),
        };
        let Self { member, fence, elector, charter, .. } = self;
        writeln!(out, "format {FORMAT}\nmember {member:016x}\nfence {fence}\nelector {elector:016x}")?;
        writeln!(out, "keeping {keeping}\ncharter {charter}")
    }
}

impl FromStr for Pledge {
    type Err = Malformed;

    fn from_str(text: &str) -> Result<Self, Malformed> {
        let words: Vec<_> = text.trim_start_matches('\u{feff}').split_ascii_whitespace().collect();
        let value = |name: &str| {
            let mut lines = words.as_chunks().0.iter();
            lines.find(|[known, _]| known.eq_ignore_ascii_case(name)).map(|&[_, value]| value).ok_or(Malformed)
        };
        if value("format")? != FORMAT {
            return Err(Malformed);
        }
        Ok(Self {
            member: hexadecimal(value("member")?)?,
            fence: count(value("fence")?)?,
            elector: hexadecimal(value("elector")?)?,
            keeping: match value("keeping")? {
                "nowhere" => Keeping::Nowhere,
                "log" => Keeping::InLog,
                offset => Keeping::UpTo(count(offset)?),
            },
            charter: value("charter")?.parse()?,
        })
    }
}
