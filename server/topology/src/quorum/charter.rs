//! What members tell each other, and its spelling. Neither has a space or a comma, so that it can be a field of `INFO`.

use std::fmt;
use std::str::FromStr;

use crate::Malformed;

/// No write is acknowledged with fewer.
pub const LEAST_VOTERS: usize = 3;
pub const MOST_VOTERS: usize = 15;
pub(super) const MOST_ENDED_GROUPS: usize = 8;

/// Drawn at random, and kept on the member's disk. So one that loses its disk comes back as another.
pub type MemberId = u64;

/// Who the voters are, from its place in the stream on.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Charter {
    /// Drawn when quorum durability is turned on. 0 if it never has been.
    pub group: u64,
    pub epoch: u64,
    /// How many voters there are to be. 0 while quorum durability is being turned off, and after that.
    pub wanted: usize,
    pub voters: Vec<MemberId>,
    /// The groups that were turned off before this one was founded, latest first. A member may have missed that.
    pub ended: Vec<u64>,
}

impl Charter {
    #[inline]
    pub fn is_on(&self) -> bool {
        !self.voters.is_empty()
    }

    /// Whether writes may have been acknowledged under it.
    pub fn is_established(&self) -> bool {
        self.voters.len() >= LEAST_VOTERS
    }

    /// Whether `other` is of a group that has ended, and so binds nobody.
    pub fn succeeds(&self, other: &Charter) -> bool {
        self.ended.contains(&other.group)
    }

    pub fn majority(&self) -> usize {
        self.voters.len() / 2 + 1
    }
}

/// `group:epoch:wanted:voter+voter`, and `:group+group` if any have ended.
impl fmt::Display for Charter {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let list = |ids: &[u64]| ids.iter().map(|id| format!("{id:016x}")).collect::<Vec<_>>().join("+");
        write!(out, "{:016x}:{}:{}:{}", self.group, self.epoch, self.wanted, list(&self.voters))?;
        if self.ended.is_empty() { Ok(()) } else { write!(out, ":{}", list(&self.ended)) }
    }
}

impl FromStr for Charter {
    type Err = Malformed;

    fn from_str(text: &str) -> Result<Self, Malformed> {
        let [group, epoch, wanted, voters] = parts(text, ':')?;
        let list = |ids: &str| ids.split_terminator('+').map(hexadecimal).collect::<Result<Vec<_>, _>>();
        let (voters, mut ended) = (list(voters)?, list(text.split(':').nth(4).unwrap_or_default())?);
        ended.truncate(MOST_ENDED_GROUPS);
        let charter =
            Self { group: hexadecimal(group)?, epoch: count(epoch)?, wanted: count(wanted)? as usize, voters, ended };
        // A voter is added before the one that it replaces is removed.
        (charter.wanted <= MOST_VOTERS && charter.voters.len() <= MOST_VOTERS + 1).then_some(charter).ok_or(Malformed)
    }
}

/// What a member says of itself.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Standing {
    pub member: MemberId,
    /// It helps no primary of an earlier epoch.
    pub fence: u64,
    pub offset: u64,
    /// It still has all that it has ever said it holds. Otherwise it counts for nothing.
    pub is_intact: bool,
    /// It is the primary of its charter's epoch.
    pub is_leading: bool,
    /// The last in its stream.
    pub charter: Charter,
}

impl Standing {
    /// The greater of two has the newer last record.
    pub fn position(&self) -> (u64, u64) {
        (self.charter.epoch, self.offset)
    }

    pub fn is_voter(&self) -> bool {
        self.charter.voters.contains(&self.member)
    }
}

/// `member/fence/offset/intact/leading/charter`
impl fmt::Display for Standing {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let Self { member, fence, offset, is_intact, is_leading, charter } = self;
        write!(out, "{member:016x}/{fence}/{offset}/{}/{}/{charter}", u8::from(*is_intact), u8::from(*is_leading))
    }
}

impl FromStr for Standing {
    type Err = Malformed;

    fn from_str(text: &str) -> Result<Self, Malformed> {
        let [member, fence, offset, is_intact, is_leading, charter] = parts(text, '/')?;
        Ok(Self {
            member: hexadecimal(member)?,
            fence: count(fence)?,
            offset: count(offset)?,
            is_intact: is_intact == "1",
            is_leading: is_leading == "1",
            charter: charter.parse()?,
        })
    }
}

/// A later release may add more, which are passed over.
fn parts<const N: usize>(text: &str, separator: char) -> Result<[&str; N], Malformed> {
    text.split(separator).take(N).collect::<Vec<_>>().try_into().map_err(|_| Malformed)
}

pub(super) fn hexadecimal(digits: &str) -> Result<u64, Malformed> {
    u64::from_str_radix(digits, 16).map_err(|_| Malformed)
}

/// It leaves room to add to.
pub(super) fn count(digits: &str) -> Result<u64, Malformed> {
    digits.parse::<i64>().ok().and_then(|number| number.try_into().ok()).ok_or(Malformed)
}
