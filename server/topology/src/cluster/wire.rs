//! The bus's frames. Numbers are big-endian, and text is padded with zeros.
//!
//! ```text
//! any frame  "RCmb" length:4 version:2 port:2 kind:2 rumours:2
//! header     current epoch:8 config epoch:8 offset:8 sender:40 slots:2048 primary:40 ip:46 extensions:2 unused:30
//!            other port:2 bus port:2 flags:2 down:1 marks:3
//! rumour     id:40 pinged:4 answered:4 ip:46 port:2 bus port:2 flags:2 other port:2 unused:2
//! extension  length:4 kind:2 unused:2 data, padded to a multiple of 8
//! ```
//!
//! A light frame has the top bit of its kind set, and no header.

use super::message::{Body, Flags, Gossip, Header, Kind, Message, OwnMarks, Place, Publication, Rumour};
use super::{MOST_EPOCH, NodeId, Slots};
use crate::Malformed;

const SIGNATURE: &[u8; 4] = b"RCmb";
const VERSION: u16 = 1;
const PREAMBLE_BYTES: usize = 16;
const HEADER_BYTES: usize = 2240;
const RUMOUR_BYTES: usize = 104;
const LIGHT: u16 = 1 << 15;
/// With its closing zero.
pub const IP_BYTES: usize = 46;
const MOST_NAME_BYTES: usize = 255;

const PAUSED: u8 = 1 << 0;
const ORDERED: u8 = 1 << 1;
const HAS_EXTENSIONS: u8 = 1 << 2;

// Redis and Valkey differ on later kinds of extension.
const HOSTNAME: u16 = 0;
const NAME: u16 = 1;
const FORGOTTEN: u16 = 2;
const SHARD: u16 = 3;

/// The length of the frame that `bytes` begin, once enough of it has come to say.
pub fn frame_length(bytes: &[u8]) -> Result<Option<usize>, Malformed> {
    let Some(start) = bytes.get(..8) else { return Ok(None) };
    let mut input = Input(start);
    let (signature, length) = (input.array()?, input.u32()? as usize);
    if &signature == SIGNATURE && length >= PREAMBLE_BYTES { Ok(Some(length)) } else { Err(Malformed) }
}

pub fn kind_of(frame: &[u8]) -> Option<Kind> {
    let number = Input(frame.get(12..)?).u16().ok()? & !LIGHT;
    Kind::NAMES.get(usize::from(number)).map(|&(_, kind)| kind)
}

/// Whether a name or address can stand in a line of `nodes.conf`, and in a reply.
pub fn is_plain(text: &str) -> bool {
    text.len() <= MOST_NAME_BYTES && text.bytes().all(|byte| byte.is_ascii_graphic() && !b",=@\"'\\".contains(&byte))
}

pub(super) fn encode(header: &Header, body: &Body) -> Vec<u8> {
    let (rumours, extensions) = match body {
        Body::Heartbeat(_, gossip) => (&gossip.rumours[..], extensions(gossip)),
        _ => (&[][..], Vec::new()),
    };
    let mut output = Output::begin(header.place.main_port, body.kind() as u16, rumours.len() as u16);
    output.0.reserve(HEADER_BYTES + (rumours.len() + extensions.len()) * RUMOUR_BYTES);
    output.header(header, extensions.len() as u16);
    rumours.iter().for_each(|rumour| output.rumour(rumour));
    extensions.iter().for_each(|(kind, data)| output.extension(*kind, data));
    match body {
        Body::Fail(id) => output.id(Some(*id)),
        Body::Publish(publication) => output.publication(publication),
        Body::Update { owner, config_epoch, slots } => {
            output.0.extend(config_epoch.to_be_bytes());
            output.id(Some(*owner));
            slots.write_bytes(&mut output.0);
        }
        _ => {}
    }
    output.finish()
}

pub(super) fn encode_light(publication: &Publication) -> Vec<u8> {
    let mut output = Output::begin(0, publication.kind() as u16 | LIGHT, 0);
    output.publication(publication);
    output.finish()
}

fn extensions(gossip: &Gossip) -> Vec<(u16, Vec<u8>)> {
    let texts = [(HOSTNAME, &gossip.hostname), (NAME, &gossip.name)].into_iter().filter(|(_, text)| !text.is_empty());
    let forgotten =
        gossip.forgotten.iter().map(|(id, seconds)| [id.as_str().as_bytes(), &seconds.to_be_bytes()].concat());
    texts
        .map(|(kind, text)| (kind, [text.as_bytes(), &[0]].concat()))
        .chain(forgotten.map(|data| (FORGOTTEN, data)))
        .chain(gossip.shard.map(|shard| (SHARD, shard.as_str().into())))
        .collect()
}

struct Output(Vec<u8>);

impl Output {
    fn begin(port: u16, kind: u16, rumours: u16) -> Self {
        let mut output = Self([*SIGNATURE, [0; 4]].concat());
        output.numbers(&[VERSION, port, kind, rumours]);
        output
    }

    fn finish(mut self) -> Vec<u8> {
        let length = self.0.len() as u32;
        self.0[4..8].copy_from_slice(&length.to_be_bytes());
        self.0
    }

    fn numbers(&mut self, numbers: &[u16]) {
        self.0.extend(numbers.iter().flat_map(|number| number.to_be_bytes()));
    }

    fn padded(&mut self, bytes: &[u8], width: usize) {
        let end = self.0.len() + width;
        self.0.extend_from_slice(bytes);
        self.0.resize(end, 0);
    }

    fn id(&mut self, id: Option<NodeId>) {
        self.padded(id.as_ref().map_or("", NodeId::as_str).as_bytes(), NodeId::BYTES);
    }

    fn header(&mut self, header: &Header, extensions: u16) {
        self.0.extend([header.current_epoch, header.config_epoch, header.offset].map(u64::to_be_bytes).as_flattened());
        self.id(Some(header.sender));
        header.slots.write_bytes(&mut self.0);
        self.id(header.primary);
        self.padded(header.place.ip.as_bytes(), IP_BYTES);
        self.padded(&extensions.to_be_bytes(), 32);
        self.numbers(&[header.place.other_port, header.place.bus_port, header.flags.bits()]);
        let marks = (u8::from(header.is_paused) * PAUSED) | (u8::from(header.is_ordered) * ORDERED) | HAS_EXTENSIONS;
        self.0.extend([u8::from(header.is_down), marks, 0, header.own_marks.bits()]);
    }

    fn rumour(&mut self, Rumour { id, pinged_seconds, answered_seconds, place, flags }: &Rumour) {
        self.id(Some(*id));
        self.0.extend([*pinged_seconds, *answered_seconds].map(u32::to_be_bytes).as_flattened());
        self.padded(place.ip.as_bytes(), IP_BYTES);
        self.numbers(&[place.main_port, place.bus_port, flags.bits(), place.other_port, 0]);
    }

    fn extension(&mut self, kind: u16, data: &[u8]) {
        let width = data.len().next_multiple_of(8);
        self.0.extend((8 + width as u32).to_be_bytes());
        self.numbers(&[kind, 0]);
        self.padded(data, width);
    }

    fn publication(&mut self, Publication { channel, message, .. }: &Publication) {
        self.0.extend([channel.len() as u32, message.len() as u32].map(u32::to_be_bytes).as_flattened());
        self.0.extend_from_slice(channel);
        self.0.extend_from_slice(message);
    }
}

/// `None` for a version or a kind that this release does not know.
pub(super) fn decode(frame: &[u8]) -> Result<Option<Message>, Malformed> {
    let mut input = Input(frame.get(8..).ok_or(Malformed)?);
    let (version, port, number, rumours) = (input.u16()?, input.u16()?, input.u16()?, input.u16()?);
    let Some(kind) = kind_of(frame).filter(|_| version == VERSION) else { return Ok(None) };
    let is_publication = matches!(kind, Kind::Publish | Kind::ShardPublish);
    if number & LIGHT != 0 {
        return is_publication.then(|| input.publication(kind).map(Message::Light)).transpose();
    }
    let (header, extensions) = input.header(port)?;
    let body = match kind {
        Kind::Ping | Kind::Pong | Kind::Meet => Body::Heartbeat(kind, input.gossip(rumours, extensions)?),
        Kind::Fail => Body::Fail(input.id()?),
        Kind::Publish | Kind::ShardPublish => Body::Publish(input.publication(kind)?),
        Kind::VoteRequest => Body::VoteRequest,
        Kind::Vote => Body::Vote,
        Kind::Update => Body::Update { config_epoch: input.epoch()?, owner: input.id()?, slots: input.slots()? },
        Kind::Switchover => Body::Switchover,
        Kind::Module => Body::Module,
    };
    Ok(Some(Message::Full(Box::new(header), body)))
}

struct Input<'a>(&'a [u8]);

impl<'a> Input<'a> {
    fn bytes(&mut self, count: usize) -> Result<&'a [u8], Malformed> {
        self.0.split_off(..count).ok_or(Malformed)
    }

    fn array<const N: usize>(&mut self) -> Result<[u8; N], Malformed> {
        self.bytes(N)?.try_into().map_err(|_| Malformed)
    }

    fn u16(&mut self) -> Result<u16, Malformed> {
        self.array().map(u16::from_be_bytes)
    }

    fn u32(&mut self) -> Result<u32, Malformed> {
        self.array().map(u32::from_be_bytes)
    }

    fn u64(&mut self) -> Result<u64, Malformed> {
        self.array().map(u64::from_be_bytes)
    }

    /// One that leaves room for every later one.
    fn epoch(&mut self) -> Result<u64, Malformed> {
        Some(self.u64()?).filter(|&epoch| epoch <= MOST_EPOCH).ok_or(Malformed)
    }

    fn id(&mut self) -> Result<NodeId, Malformed> {
        NodeId::from_bytes(self.bytes(NodeId::BYTES)?)
    }

    fn slots(&mut self) -> Result<Slots, Malformed> {
        self.array().map(|bytes| Slots::from_bytes(&bytes))
    }

    /// Text that is not [plain](is_plain) reads as none.
    fn text(&mut self, width: usize) -> Result<String, Malformed> {
        let bytes = self.bytes(width)?;
        let length = bytes.iter().position(|&byte| byte == 0).ok_or(Malformed)?;
        Ok(str::from_utf8(&bytes[..length]).ok().filter(|text| is_plain(text)).unwrap_or_default().to_owned())
    }

    fn header(&mut self, main_port: u16) -> Result<(Header, u16), Malformed> {
        let (current_epoch, config_epoch, offset) = (self.epoch()?, self.epoch()?, self.u64()?);
        let (sender, slots, primary) = (self.id()?, self.slots()?, self.id().ok());
        let (ip, extensions, _) = (self.text(IP_BYTES)?, self.u16()?, self.bytes(30)?);
        let place = Place { ip, main_port, other_port: self.u16()?, bus_port: self.u16()? };
        let (flags, [down, marks, _, own_marks]) = (Flags::from_bits_truncate(self.u16()?), self.array::<4>()?);
        if primary == Some(sender) {
            return Err(Malformed);
        }
        let (is_down, is_paused, is_ordered) = (down != 0, marks & PAUSED != 0, marks & ORDERED != 0);
        let header = Header {
            sender,
            current_epoch,
            config_epoch,
            slots,
            primary,
            offset,
            place,
            flags,
            is_down,
            is_paused,
            is_ordered,
            own_marks: OwnMarks::from_bits_truncate(own_marks),
        };
        Ok((header, if marks & HAS_EXTENSIONS == 0 { 0 } else { extensions }))
    }

    fn gossip(&mut self, rumours: u16, extensions: u16) -> Result<Gossip, Malformed> {
        let rumours = (0..rumours).map(|_| self.rumour()).collect::<Result<_, _>>()?;
        let mut gossip = Gossip { rumours, ..Gossip::default() };
        for _ in 0..extensions {
            let (length, kind, _) = (self.u32()? as usize, self.u16()?, self.u16()?);
            let mut data = Input(self.bytes(length.checked_sub(8).ok_or(Malformed)?)?);
            match kind {
                HOSTNAME => gossip.hostname = data.text(data.0.len())?,
                NAME => gossip.name = data.text(data.0.len())?,
                FORGOTTEN => gossip.forgotten.push((data.id()?, data.u64()?)),
                SHARD => gossip.shard = Some(data.id()?),
                _ => {}
            }
        }
        Ok(gossip)
    }

    fn rumour(&mut self) -> Result<Rumour, Malformed> {
        let (id, pinged_seconds, answered_seconds, ip) = (self.id()?, self.u32()?, self.u32()?, self.text(IP_BYTES)?);
        let (main_port, bus_port, flags, other_port, _) =
            (self.u16()?, self.u16()?, self.u16()?, self.u16()?, self.u16()?);
        let (place, flags) = (Place { ip, main_port, other_port, bus_port }, Flags::from_bits_truncate(flags));
        Ok(Rumour { id, pinged_seconds, answered_seconds, place, flags })
    }

    fn publication(&mut self, kind: Kind) -> Result<Publication, Malformed> {
        let (channel_bytes, message_bytes) = (self.u32()? as usize, self.u32()? as usize);
        let (channel, message) = (self.bytes(channel_bytes)?.into(), self.bytes(message_bytes)?.into());
        Ok(Publication { channel, message, is_sharded: kind == Kind::ShardPublish })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn samples() -> Vec<(Header, Body, usize)> {
        let mut random = fastrand::Rng::with_seed(1);
        let [sender, other] = [(); 2].map(|()| NodeId::draw(&mut random));
        let place = Place { ip: "::1".to_owned(), main_port: 1, other_port: 2, bus_port: 3 };
        let (slots, flags): (Slots, _) = ("1-9 16383".parse().unwrap(), Flags::REPLICA);
        let rumour = Rumour { id: other, pinged_seconds: 4, answered_seconds: 5, place: place.clone(), flags };
        let (hostname, name, forgotten) = ("eight.ch".to_owned(), "n".to_owned(), vec![(other, 60)]);
        let gossip = Gossip { rumours: vec![rumour], hostname, name, shard: Some(other), forgotten };
        let publication = Publication { channel: b"c".into(), message: b"\0m".into(), is_sharded: true };
        let bodies = [
            (Body::Heartbeat(Kind::Meet, gossip), 104 + 24 + 16 + 56 + 48),
            (Body::Fail(other), 40),
            (Body::Publish(publication), 11),
            (Body::Update { owner: other, config_epoch: 9, slots: slots.clone() }, 2096),
            (Body::Vote, 0),
        ];
        let (current_epoch, config_epoch, offset, primary) = (6, 7, 8, Some(other));
        let (is_down, is_paused, is_ordered) = (true, false, true);
        let header = Header {
            sender,
            current_epoch,
            config_epoch,
            slots,
            primary,
            offset,
            place,
            flags,
            is_down,
            is_paused,
            is_ordered,
            own_marks: OwnMarks::LOADING,
        };
        bodies.map(|(body, bytes)| (header.clone(), body, 2256 + bytes)).into()
    }

    #[test]
    fn a_frame_has_its_stated_length_and_reads_back() {
        for (header, body, length) in samples() {
            let frame = encode(&header, &body);
            assert_eq!((frame.len(), frame_length(&frame)), (length, Ok(Some(length))));
            assert_eq!(decode(&frame), Ok(Some(Message::Full(Box::new(header), body))));
        }
    }

    #[test]
    fn a_frame_that_is_cut_short_is_refused_and_a_damaged_one_gives_only_plain_text() {
        let mut random = fastrand::Rng::with_seed(2);
        for frame in samples().iter().map(|(header, body, _)| encode(header, body)) {
            assert!((0..frame.len()).all(|length| decode(&frame[..length]).is_err()));
            for position in (0..80).chain(2128..frame.len()) {
                let mut damaged = frame.clone();
                damaged[position] = *random.choice(b"\0\n ,\xff\x01").unwrap();
                if let Ok(Some(Message::Full(header, Body::Heartbeat(_, gossip)))) = decode(&damaged) {
                    assert!([header.place.ip, gossip.hostname, gossip.name].iter().all(|text| is_plain(text)));
                }
            }
        }
    }
}
