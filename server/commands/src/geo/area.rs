//! Distances on a round Earth, and the cells in which to look for the places in an area.

use std::f64::consts::PI;
use std::ops::Range;

use keelkv_encodings::geohash::{Cell, Position};

use super::polygon::Polygon;

const EARTH_RADIUS_M: f64 = 6_372_797.560_856;
const HALF_EQUATOR_M: f64 = 20_037_726.37;
const RADIANS_A_DEGREE: f64 = PI / 180.0;

/// Steps east and north from the centre's cell. Unsorted results come in this order, as in Redis.
const NEIGHBOURHOOD: [(i32, i32); 9] = [(0, 0), (0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1)];

/// By the haversine formula.
pub fn distance_m(from: Position, to: Position) -> f64 {
    let half_sine = |from: f64, to: f64| ((to * RADIANS_A_DEGREE - from * RADIANS_A_DEGREE) / 2.0).sin();
    let across = half_sine(from.longitude, to.longitude);
    if across.abs() <= 1e-15 {
        return north_south_m(from, to);
    }
    let along = half_sine(from.latitude, to.latitude);
    let narrowing = (from.latitude * RADIANS_A_DEGREE).cos() * (to.latitude * RADIANS_A_DEGREE).cos();
    2.0 * EARTH_RADIUS_M * (along * along + narrowing * across * across).min(1.0).sqrt().asin()
}

fn north_south_m(from: Position, to: Position) -> f64 {
    EARTH_RADIUS_M * (to.latitude * RADIANS_A_DEGREE - from.latitude * RADIANS_A_DEGREE).abs()
}

pub enum Shape {
    Circle { radius_m: f64 },
    Box { width_m: f64, height_m: f64 },
    Polygon(Polygon),
}

pub struct Area {
    pub centre: Position,
    pub shape: Shape,
}

impl Area {
    /// How far a place is from the centre, if it is in the area. A box's width is measured at the place's latitude.
    pub fn distance_within_m(&self, place: Position) -> Option<f64> {
        match self.shape {
            Shape::Circle { radius_m } => Some(distance_m(self.centre, place)).filter(|&metres| metres <= radius_m),
            Shape::Box { width_m, height_m } => {
                let abreast = Position { longitude: self.centre.longitude, ..place };
                let is_within =
                    north_south_m(place, self.centre) <= height_m / 2.0 && distance_m(place, abreast) <= width_m / 2.0;
                is_within.then(|| distance_m(self.centre, place))
            }
            Shape::Polygon(ref polygon) => polygon.contains(place).then(|| distance_m(self.centre, place)),
        }
    }

    /// The centre's cell, and those around it that the area reaches.
    pub fn cells(&self) -> Vec<Cell> {
        let (south_west, north_east) = self.corners();
        let (middle, level) = match self.shape {
            Shape::Polygon(_) => self.covering_cell(),
            _ => self.middle_cell(),
        };
        let (longitudes, latitudes) = (middle.longitudes(), middle.latitudes());
        let is_beyond_reach = |east, north| {
            (east < 0 && longitudes.start < south_west.longitude)
                || (east > 0 && longitudes.end > north_east.longitude)
                || (north < 0 && latitudes.start < south_west.latitude)
                || (north > 0 && latitudes.end > north_east.latitude)
        };
        let mut cells = Vec::with_capacity(NEIGHBOURHOOD.len());
        for (east, north) in NEIGHBOURHOOD {
            // The coarsest grid has only four cells, and an area that needs it may wrap round to any of them.
            let cell = middle.moved(east, north);
            if (level == 1 || !is_beyond_reach(east, north)) && !cells.contains(&cell) {
                cells.push(cell);
            }
        }
        cells
    }

    /// The centre's cell and its level.
    fn middle_cell(&self) -> (Cell, u32) {
        let ((south_west, north_east), mut level) = (self.corners(), self.level());
        let cell = Cell::around(self.centre, level);
        let is_too_fine = cell.moved(-1, 0).longitudes().start > south_west.longitude
            || cell.moved(1, 0).longitudes().end < north_east.longitude
            || cell.moved(0, -1).latitudes().start > south_west.latitude
            || cell.moved(0, 1).latitudes().end < north_east.latitude;
        level -= u32::from(is_too_fine && level > 1);
        (Cell::around(self.centre, level), level)
    }

    /// Likewise for a polygon, whose centre may be far from its middle, or outside it.
    fn covering_cell(&self) -> (Cell, u32) {
        let (south_west, north_east) = self.corners();
        // The margin keeps it off the map's very edge, which is a cell of its own.
        let within = |degrees: f64, least, most: f64| degrees.min(most - 1e-9).max(least);
        let anchor = Position {
            longitude: within(self.centre.longitude, south_west.longitude, north_east.longitude),
            latitude: within(self.centre.latitude, south_west.latitude, north_east.latitude),
        };
        let reaches = |span: Range<f64>, least: f64, most: f64| {
            let width = span.end - span.start;
            span.start - width <= least && most < span.end + width
        };
        let covers = |&level: &u32| {
            let cell = Cell::around(anchor, level);
            reaches(cell.longitudes(), south_west.longitude, north_east.longitude)
                && reaches(cell.latitudes(), south_west.latitude, north_east.latitude)
        };
        let level = (2..=self.middle_cell().1).rev().find(covers).unwrap_or(1);
        (Cell::around(anchor, level), level)
    }

    /// The level whose cells are about as large as the area.
    fn level(&self) -> u32 {
        let reach_m = match self.shape {
            Shape::Circle { radius_m } => radius_m,
            Shape::Box { width_m, height_m } => width_m.hypot(height_m) / 2.0,
            Shape::Polygon(Polygon { south_west, north_east, .. }) => {
                let north_west = Position { longitude: south_west.longitude, ..north_east };
                let south_east = Position { longitude: north_east.longitude, ..south_west };
                let corners = [south_west, north_west, north_east, south_east];
                corners.into_iter().map(|corner| distance_m(self.centre, corner)).fold(0.0, f64::max)
            }
        };
        let doublings = (0..32).take_while(|&times| reach_m * f64::from(1u32 << times) < HALF_EQUATOR_M).count();
        // Cells narrow towards the poles.
        let narrowings = [66.0, 80.0].into_iter().filter(|&degrees| self.centre.latitude.abs() > degrees).count();
        (doublings.saturating_sub(1 + narrowings) as u32).clamp(1, Cell::FINEST_LEVEL)
    }

    /// The south-west and north-east corners of a rectangle around the area. They may be off the map.
    fn corners(&self) -> (Position, Position) {
        let (east_m, north_m) = match self.shape {
            Shape::Circle { radius_m } => (radius_m, radius_m),
            Shape::Box { width_m, height_m } => (width_m / 2.0, height_m / 2.0),
            Shape::Polygon(Polygon { south_west, north_east, .. }) => return (south_west, north_east),
        };
        let Position { longitude, latitude } = self.centre;
        let north = north_m / EARTH_RADIUS_M / RADIANS_A_DEGREE;
        // A metre is the most degrees on the side that is nearer to a pole.
        let east = east_m / EARTH_RADIUS_M / ((latitude.abs() + north) * RADIANS_A_DEGREE).cos() / RADIANS_A_DEGREE;
        let corner = |sign: f64| Position { longitude: longitude + sign * east, latitude: latitude + sign * north };
        (corner(-1.0), corner(1.0))
    }
}
