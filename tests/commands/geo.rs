//! The expected scores and digits are Valkey's.

use crate::support::{Server, check};

const PORTS: &str = "GEOADD k -9.14 38.71 Lisbon -8.61 41.15 Porto -6.29 36.53 Cadiz 4.48 51.92 Rotterdam -> 4";

fn check_with_ports(conversation: &str) {
    check(&format!("{PORTS}\n{conversation}"));
}

#[test]
fn a_place_is_a_score() {
    check_with_ports(
        r#"
        ZSCORE k Lisbon              -> "1966377763437408"
        GEOPOS k Lisbon none         -> [["-9.14000004529953003", "38.70999920178446985"], nil[]]
        GEOHASH k Porto none         -> ["ez3fh54khk0", nil]
        GEODIST k Lisbon Porto       -> "275129.5340"
        GEODIST k Lisbon Porto KM    -> "275.1295"
        GEODIST k Lisbon Porto mi    -> "170.9580"
        GEODIST k Lisbon Lisbon ft   -> "0.0000"
        GEODIST k Lisbon none        -> nil
        GEODIST k Lisbon Porto yd    -> -ERR unsupported unit provided. please use M, KM, FT, MI
        GEOPOS none a                -> [nil[]]
        HELLO 3                      -> %[...
        GEOPOS k Lisbon none         -> [[,-9.14000004529953003, ,38.70999920178446985], nil]
        GEODIST k Lisbon Lisbon      -> "0.0000"
        "#,
    );
}

#[test]
fn geoadd_obeys_its_conditions_and_adds_all_or_nothing() {
    check_with_ports(
        "
        GEOADD k 1 1 Lisbon 2 2 new            -> 1
        GEOADD k CH 1 1 Lisbon 3 3 new         -> 1
        GEOADD k NX CH 4 4 Lisbon              -> 0
        GEOADD k XX CH 4 4 Lisbon 5 5 other    -> 1
        GEOADD k NX XX 1 1 a                   -> -ERR syntax error
        GEOADD k 1 1 a 2                       -> -ERR syntax error
        GEOADD k CH CH CH                      -> -ERR syntax error
        GEOADD k 1 1 a 1 x b                   -> -ERR value is not a valid float
        GEOADD k 1 1 a 1 85.06 b               -> -ERR invalid longitude,latitude pair 1.000000,85.060000
        ZCARD k                                -> 5
        GEOADD none XX 1 1 a                   -> 0
        EXISTS none                            -> 0
        ",
    );
}

#[test]
fn searches_sort_limit_and_describe() {
    check_with_ports(
        r#"
        GEORADIUS k -9 39 400 km ASC                                  -> ["Lisbon", "Porto", "Cadiz"]
        GEORADIUS_RO k -9 39 400 km DESC COUNT 2                      -> ["Cadiz", "Porto"]
        GEORADIUS k 5 52 inf m COUNT 1                                -> ["Rotterdam"]
        GEORADIUS k -9 39 400 km COUNT 2 ANY                          -> ["Lisbon", "Porto"]
        GEORADIUSBYMEMBER k Porto 0 m                                 -> ["Porto"]
        GEORADIUSBYMEMBER_RO k Porto 200 mi WITHDIST DESC             -> [["Lisbon", "170.9580"], ["Porto", "0.0000"]]
        GEOSEARCH k BYBOX 200 600 km FROMMEMBER Lisbon ASC            -> ["Lisbon", "Porto"]
        GEOSEARCH k FROMMEMBER Lisbon BYBOX 600 500 km ASC            -> ["Lisbon", "Cadiz"]
        GEOSEARCH k FROMLONLAT 4 52 BYRADIUS 50 km WITHCOORD WITHHASH WITHDIST -> [["Rotterdam", "34.0807", 3665637733388261, ["4.479999840259552", "51.92000015549737668"]]]
        GEOSEARCH none FROMMEMBER a BYRADIUS 1 km                     -> []
        "#,
    );
}

#[test]
fn a_stored_search_replaces_its_destination() {
    check_with_ports(
        r#"
        SET d v EX 1000                                                  -> OK
        GEORADIUS k -9 39 300 km STORE other STORE d                     -> 2
        TTL d                                                            -> -1
        GEOHASH d Porto                                                  -> ["ez3fh54khk0"]
        GEORADIUSBYMEMBER k Porto 300 km STOREDIST d                     -> 2
        ZRANGE d 0 -1 WITHSCORES                                         -> ["Porto", "0", "Lisbon", "275.1295340412964"]
        GEOSEARCHSTORE d k FROMLONLAT 0 0 BYRADIUS 1 km STOREDIST        -> 0
        EXISTS d other                                                   -> 0
        GEOSEARCHSTORE k k FROMMEMBER Cadiz BYRADIUS 9000 km COUNT 2     -> 2
        ZRANGE k 0 -1                                                    ~> ["Cadiz", "Lisbon"]
        COMMAND GETKEYS GEORADIUS k 0 0 1 m STORE a STOREDIST STORE ASC  -> ["k", "STORE"]
        COMMAND GETKEYS GEORADIUSBYMEMBER k STORE 1 m                    -> ["k"]
        "#,
    );
}

#[test]
fn a_malformed_search_says_why() {
    check_with_ports(
        "
        GEORADIUS k 0 0 x m                                     -> -ERR need numeric radius
        GEORADIUS k 0 0 -1 m                                    -> -ERR radius cannot be negative
        GEORADIUS k 0 0 1 m COUNT 0                             -> -ERR COUNT must be > 0
        GEORADIUS k 0 0 1 m ANY                                 -> -ERR the ANY argument requires COUNT argument
        GEORADIUS k 0 0 1 m WITHHASH STORE d                    -> -ERR STORE option in GEORADIUS is not compatible...
        GEORADIUS_RO k 0 0 1 m STORE d                          -> -ERR syntax error
        GEORADIUSBYMEMBER k none 1 m                            -> -ERR member none does not exist
        GEOSEARCH k FROMLONLAT 0 0 BYBOX 1 -1 m                 -> -ERR height or width cannot be negative
        GEOSEARCH k FROMLONLAT 0 0 FROMMEMBER Porto             -> -ERR syntax error
        GEOSEARCH k FROMMEMBER Porto BYRADIUS 1 m STOREDIST     -> -ERR syntax error
        GEOSEARCH k BYRADIUS 1 m ASC DESC                       -> -ERR exactly one of FROMMEMBER or FROMLONLAT...
        GEOSEARCH k FROMLONLAT 0 0 ASC DESC                     -> -ERR exactly one of BYRADIUS, BYBOX and BYPOLYGON...
        GEOSEARCHSTORE d k FROMMEMBER Porto BYRADIUS 1 m WITHDIST -> -ERR GEOSEARCHSTORE is not compatible...
        SET s v                                                 -> OK
        GEORADIUS s 0 0 1 m                                     -> -WRONGTYPE...
        ",
    );
}

#[test]
fn a_search_finds_just_the_places_that_are_near_enough() {
    let server = Server::start(&[]);
    let mut client = server.client();
    let mut random = fastrand::Rng::with_seed(1);
    for (longitude, latitude, spread) in [(0.0, 0.0, 0.01), (179.5, -40.0, 3.0), (20.0, 78.0, 6.0), (-90.0, 5.0, 70.0)]
    {
        let mut near = |degrees: f64| degrees + spread * (2.0 * random.f64() - 1.0);
        let mut position = || format!("{} {}", (near(longitude) + 180.0).rem_euclid(360.0) - 180.0, near(latitude));
        client.call("DEL k");
        client.pipeline((0..300).map(|member| format!("GEOADD k {} {member}", position())));
        for centre in 0..10 {
            let distances = client.pipeline((0..300).map(|member| format!("GEODIST k {centre} {member}")));
            let mut places: Vec<(f64, usize)> =
                distances.iter().map(|text| text.text().parse().unwrap()).zip(0..).collect();
            places.sort_by(|left, right| left.0.total_cmp(&right.0));
            let count = random.usize(1..200);
            let radius_m = (places[count - 1].0 + places[count].0) / 2.0;
            let expected: Vec<String> = places[..count].iter().map(|(_, member)| member.to_string()).collect();
            assert_eq!(client.call(&format!("GEORADIUSBYMEMBER k {centre} {radius_m} m ASC")).texts(), expected);
        }
    }
}

#[test]
fn a_polygon_has_the_places_inside_its_edges() {
    check_with_ports(
        r#"
        GEOSEARCH k BYPOLYGON 3 -10 36 -10 44 -4 36 DESC                    -> ["Cadiz", "Porto", "Lisbon"]
        GEOSEARCH k BYPOLYGON 5 -10 36 -10 44 -9 44 -9 37 -4 36 ASC         -> ["Lisbon"]
        GEOSEARCH k BYPOLYGON 4 -180 -85 180 -85 180 85 -180 85             ~> ["Cadiz", "Lisbon", "Porto", "Rotterdam"]
        GEOSEARCH k BYPOLYGON 3 -170 50 170 50 170 60                       -> ["Rotterdam"]
        GEOSEARCH k BYPOLYGON 3 180 0 180 0 180 0                           -> []
        GEOSEARCHSTORE near k BYPOLYGON 3 -10 36 -10 44 -4 36 COUNT 2       -> 2
        GEOSEARCH k BYPOLYGON 2 0 0 1 1                                     -> -ERR GEOSEARCH BYPOLYGON must have at least 3...
        GEOSEARCH k BYPOLYGON 2000000000 0 0 1 1 2 0                        -> -ERR GEOSEARCH BYPOLYGON must have at least 3...
        GEOSEARCH k BYPOLYGON x 0 0 1 1 2 0                                 -> -ERR invalid number of vertices
        GEOSEARCH k BYPOLYGON 3 0 0 1 1 2 90                                -> -ERR invalid longitude,latitude pair...
        GEOSEARCH k BYPOLYGON 3 0 0 1 1 2 0 FROMMEMBER Porto                -> -ERR syntax error
        GEOSEARCH k BYRADIUS 1 m BYPOLYGON 3 0 0 1 1 2 0                    -> -ERR syntax error
        "#,
    );
}

#[test]
fn a_polygon_of_any_size_misses_no_place() {
    let server = Server::start(&[]);
    let (mut client, mut random) = (server.client(), fastrand::Rng::with_seed(1));
    for _ in 0..300 {
        let scale = 0.5f64.powi(random.i32(0..12));
        let mut span = |most: f64| {
            let width = 2.0 * most * scale * (0.1 + 0.9 * random.f64());
            let least = (2.0 * most - width) * random.f64() - most;
            [0.0, 0.01, 0.99, 1.0].map(|part| least + part * width)
        };
        let ([west, left, right, east], [south, low, high, north]) = (span(180.0), span(85.0));
        client.call("DEL k");
        client.call(&format!("GEOADD k {left} {low} a {left} {high} b {right} {low} c {right} {high} d"));
        let vertices = format!("{west} {south} {west} {north} {east} {north} {east} {south}");
        client.check(&format!(r#"GEOSEARCH k BYPOLYGON 4 {vertices} ~> ["a", "b", "c", "d"]"#));
    }
}
