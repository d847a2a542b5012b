//! An area with straight edges, on a flat map of longitudes and latitudes. So no edge crosses the 180th meridian.

use keelkv_encodings::geohash::Position;

pub struct Polygon {
    vertices: Vec<Position>,
    /// The corners of the rectangle around it.
    pub south_west: Position,
    pub north_east: Position,
}

impl Polygon {
    pub fn new(vertices: Vec<Position>) -> Self {
        let corner = |choose: fn(f64, f64) -> f64| {
            let outermost = |left: Position, right: Position| Position {
                longitude: choose(left.longitude, right.longitude),
                latitude: choose(left.latitude, right.latitude),
            };
            vertices.iter().copied().reduce(outermost).unwrap_or_default()
        };
        Self { south_west: corner(f64::min), north_east: corner(f64::max), vertices }
    }

    /// The point above the mean of its vertices in space. That may be outside it, or off the map.
    pub fn centre(&self) -> Position {
        let (mut to_greenwich, mut to_east, mut to_north) = (0.0, 0.0, 0.0);
        for vertex in &self.vertices {
            let (east, greenwich) = vertex.longitude.to_radians().sin_cos();
            let (north, from_axis) = vertex.latitude.to_radians().sin_cos();
            to_greenwich += from_axis * greenwich;
            to_east += from_axis * east;
            to_north += north;
        }
        let latitude = f64::atan2(to_north, f64::hypot(to_greenwich, to_east)).to_degrees();
        Position { longitude: f64::atan2(to_east, to_greenwich).to_degrees(), latitude }
    }

    fn is_within_corners(&self, place: Position) -> bool {
        (self.south_west.longitude..=self.north_east.longitude).contains(&place.longitude)
            && (self.south_west.latitude..=self.north_east.latitude).contains(&place.latitude)
    }

    /// Whether an odd number of edges pass due east of the place. Edges may cross each other.
    pub fn contains(&self, place: Position) -> bool {
        let passes_east = |(from, to): &(&Position, &Position)| {
            let along = (place.latitude - from.latitude) / (to.latitude - from.latitude);
            (from.latitude > place.latitude) != (to.latitude > place.latitude)
                && from.longitude + along * (to.longitude - from.longitude) > place.longitude
        };
        let edges = self.vertices.iter().zip(self.vertices.iter().cycle().skip(1));
        self.is_within_corners(place) && edges.filter(passes_east).count() % 2 == 1
    }
}
