//! The arguments of the commands that search.

use keelkv_encodings::geohash::Position;
use keelkv_encodings::parse_double;
use keelkv_keyspace::SortedSet;

use super::area::{Area, Shape};
use super::polygon::Polygon;
use super::{Unit, position_of};
use crate::error::excerpt;
use crate::prelude::*;

/// How a command gives its area.
#[derive(Clone, Copy, PartialEq)]
pub enum Form {
    /// `longitude latitude radius unit`
    Radius,
    /// `member radius unit`
    RadiusByMember,
    /// Among the options: `FROMMEMBER member` or `FROMLONLAT longitude latitude`, and `BYRADIUS radius unit` or
    /// `BYBOX width height unit`. Or only `BYPOLYGON count longitude latitude ...`.
    Search,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Order {
    NearestFirst,
    FarthestFirst,
}

#[derive(Clone, Copy)]
pub struct Destination<'a> {
    pub key: Bytes<'a>,
    pub takes_distances: bool,
    arguments_after: usize,
}

impl<'a> Destination<'a> {
    pub fn new(key: Bytes<'a>) -> Self {
        Self { key, takes_distances: false, arguments_after: 0 }
    }
}

/// `[ASC|DESC] [COUNT count [ANY]] [WITHDIST] [WITHHASH] [WITHCOORD]`, and where to store the result.
#[derive(Default)]
pub struct Options<'a> {
    pub order: Option<Order>,
    pub count: Option<usize>,
    /// The search stops at the first `count` places that it finds.
    pub takes_any: bool,
    pub wants_distances: bool,
    pub wants_scores: bool,
    pub wants_positions: bool,
    pub destination: Option<Destination<'a>>,
}

impl<'a> Options<'a> {
    /// Reads the option named `keyword`. `may_name_destination` allows `STORE key` and `STOREDIST key`.
    fn take_one(&mut self, keyword: &[u8], args: &mut Arguments<'a>, may_name_destination: bool) -> Outcome {
        match (keyword, &mut self.destination) {
            (b"ASC", _) => self.order = Some(Order::NearestFirst),
            (b"DESC", _) => self.order = Some(Order::FarthestFirst),
            (b"ANY", _) => self.takes_any = true,
            (b"WITHDIST", _) => self.wants_distances = true,
            (b"WITHHASH", _) => self.wants_scores = true,
            (b"WITHCOORD", _) => self.wants_positions = true,
            (b"COUNT", _) => match args.take::<i64>()? {
                count @ 1.. => self.count = Some(count as usize),
                _ => return Err(error!("COUNT must be > 0")),
            },
            (b"STORE" | b"STOREDIST", destination) if may_name_destination => {
                let (key, takes_distances) = (args.bytes()?, keyword == b"STOREDIST");
                *destination = Some(Destination { key, takes_distances, arguments_after: args.len() });
            }
            (b"STOREDIST", Some(destination)) => destination.takes_distances = true,
            _ => return Err(CommandError::SYNTAX),
        }
        Ok(())
    }

    /// How many things the reply says of each member, besides its name.
    pub fn detail_count(&self) -> usize {
        [self.wants_distances, self.wants_scores, self.wants_positions].into_iter().map(usize::from).sum()
    }
}

/// The position of the key that a `GEORADIUS` would write, whose options begin at `start`.
pub fn find_destination(words: &[Bytes], start: usize) -> Option<usize> {
    let (mut args, mut options) = (Arguments(words.get(start..)?), Options::default());
    while let Some(keyword) = args.keyword() {
        options.take_one(&keyword, &mut args, true).ok()?;
    }
    Some(words.len() - 1 - options.destination?.arguments_after)
}

pub struct Query<'a> {
    pub area: Area,
    pub unit: Unit,
    pub options: Options<'a>,
}

/// What a command's name says of its arguments.
pub struct Grammar<'a> {
    pub name_as_sent: Bytes<'a>,
    pub form: Form,
    pub may_store: bool,
    /// One that comes before the key to search.
    pub destination: Option<Destination<'a>>,
}

impl<'a> Query<'a> {
    /// Reads what follows the key, which holds `set`.
    pub fn take(args: &mut Arguments<'a>, grammar: Grammar<'a>, set: SortedSet) -> Outcome<Self> {
        let (mut given, mut of_member, mut circle, mut rectangle) = (None, None, None, None);
        match grammar.form {
            Form::Radius => (given, circle) = (Some(args.take()?), Some(take_circle(args)?)),
            Form::RadiusByMember => (of_member, circle) = (Some(take_member(args, set)?), Some(take_circle(args)?)),
            Form::Search => {}
        }
        let (is_search, mut polygon) = (grammar.form == Form::Search, None);
        let mut options = Options { destination: grammar.destination, ..Options::default() };
        while let Some(keyword) = args.keyword() {
            let is_open = is_search && polygon.is_none();
            let has_area = given.or(of_member).is_some() || circle.is_some() || rectangle.is_some();
            match (&*keyword, args.len()) {
                (b"FROMMEMBER", 1..) if is_open && given.is_none() => of_member = Some(take_member(args, set)?),
                (b"FROMLONLAT", 2..) if is_open && of_member.is_none() => given = Some(args.take()?),
                (b"BYRADIUS", 2..) if is_open && rectangle.is_none() => circle = Some(take_circle(args)?),
                (b"BYBOX", 3..) if is_open && circle.is_none() => rectangle = Some(take_box(args)?),
                (b"BYPOLYGON", 2..) if is_search && !has_area => polygon = Some(take_polygon(args)?),
                (other, _) => options.take_one(other, args, grammar.may_store && !is_search)?,
            }
        }
        if options.destination.is_some() && options.detail_count() > 0 {
            let storing = if is_search { "GEOSEARCHSTORE" } else { "STORE option in GEORADIUS" };
            return Err(error!("{storing} is not compatible with WITHDIST, WITHHASH and WITHCOORD options"));
        }
        let missing = |choice| error!("exactly one of {choice} can be specified for {}", excerpt(grammar.name_as_sent));
        let centre = given.or(of_member).or(polygon.as_ref().map(Polygon::centre));
        let centre = centre.ok_or_else(|| missing("FROMMEMBER or FROMLONLAT"))?;
        let shape = circle.or(rectangle).or(polygon.map(|polygon| (Shape::Polygon(polygon), Unit::METRE)));
        let (shape, unit) = shape.ok_or_else(|| missing("BYRADIUS, BYBOX and BYPOLYGON"))?;
        if options.takes_any && options.count.is_none() {
            return Err(error!("the ANY argument requires COUNT argument"));
        }
        Ok(Self { area: Area { centre, shape }, unit, options })
    }
}

/// In a key that is missing, any centre finds nothing, and that is no error.
fn take_member(args: &mut Arguments, set: SortedSet) -> Outcome<Position> {
    let member = args.bytes()?;
    let position = position_of(set, member).or(set.is_empty().then(Position::default));
    position.ok_or_else(|| error!("member {} does not exist", excerpt(member)))
}

fn take_circle(args: &mut Arguments) -> Outcome<(Shape, Unit)> {
    let radius = take_length(args, "radius")?;
    if radius < 0.0 {
        return Err(error!("radius cannot be negative"));
    }
    let unit: Unit = args.take()?;
    Ok((Shape::Circle { radius_m: radius * unit.metres }, unit))
}

fn take_box(args: &mut Arguments) -> Outcome<(Shape, Unit)> {
    let (width, height) = (take_length(args, "width")?, take_length(args, "height")?);
    if width < 0.0 || height < 0.0 {
        return Err(error!("height or width cannot be negative"));
    }
    let unit: Unit = args.take()?;
    Ok((Shape::Box { width_m: width * unit.metres, height_m: height * unit.metres }, unit))
}

fn take_polygon(args: &mut Arguments) -> Outcome<Polygon> {
    let count = args.take::<i64>().ok().and_then(|count| i32::try_from(count).ok());
    let count = count.ok_or_else(|| error!("invalid number of vertices"))?;
    if count < 3 || count as usize > args.len() / 2 {
        return Err(error!("GEOSEARCH BYPOLYGON must have at least 3 vertices"));
    }
    Ok(Polygon::new((0..count).map(|_| args.take()).collect::<Outcome<_>>()?))
}

fn take_length(args: &mut Arguments, name: &str) -> Outcome<f64> {
    parse_double(args.bytes()?).ok_or_else(|| error!("need numeric {name}"))
}
