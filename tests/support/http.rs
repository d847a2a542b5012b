//! An HTTP/1.1 client that sends exactly what it is told to, on a connection for each request.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpStream};

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::Value;

use super::PATIENCE;

#[derive(Clone)]
pub struct Request {
    address: SocketAddr,
    line: Vec<u8>,
    headers: Vec<(String, String)>,
    body: Vec<u8>,
}

impl Request {
    pub fn new(address: impl Into<SocketAddr>, method: &str, path: impl AsRef<[u8]>) -> Self {
        let (address, line) = (address.into(), [method.as_bytes(), b" ", path.as_ref(), b" HTTP/1.1\r\n"].concat());
        Self { address, line, headers: Vec::new(), body: Vec::new() }.header("Host", &address.to_string())
    }

    /// Takes the place of any other of that name.
    pub fn header(mut self, name: &str, value: &str) -> Self {
        self.headers.retain(|(earlier, _)| !earlier.eq_ignore_ascii_case(name));
        self.headers.push((name.to_owned(), value.to_owned()));
        self
    }

    pub fn user(self, name: &str, password: &str) -> Self {
        self.header("Authorization", &format!("Basic {}", BASE64_STANDARD.encode(format!("{name}:{password}"))))
    }

    pub fn body(self, media_type: &str, body: impl AsRef<[u8]>) -> Self {
        let request = Self { body: body.as_ref().to_vec(), ..self }.header("Content-Type", media_type);
        request.header("Content-Length", &body.as_ref().len().to_string())
    }

    pub fn json(self, body: &Value) -> Self {
        self.body("application/json", body.to_string())
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        let headers: String = self.headers.iter().map(|(name, value)| format!("{name}: {value}\r\n")).collect();
        [&self.line, headers.as_bytes(), b"\r\n", &self.body].concat()
    }

    /// Sends it, and leaves the [reading](Response::read) to the caller.
    pub fn begin(&self) -> TcpStream {
        let mut socket = TcpStream::connect(self.address).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        // A failure to write shows in the read.
        _ = socket.write_all(&self.to_bytes());
        socket
    }

    #[track_caller]
    pub fn send(&self) -> Response {
        self.response_from(self.begin()).expect("the server has closed the connection")
    }

    /// `None` if the stream fails or ends first.
    pub fn send_over(&self, mut stream: impl Read + Write) -> Option<Response> {
        _ = stream.write_all(&self.to_bytes());
        self.response_from(stream)
    }

    fn response_from(&self, stream: impl Read) -> Option<Response> {
        if self.line.starts_with(b"HEAD ") {
            Response::read_head(&mut BufReader::new(stream))
        } else {
            Response::read(stream)
        }
    }
}

#[derive(Debug)]
pub struct Response {
    pub status: u16,
    /// With their names in lower case.
    pub headers: Vec<(String, String)>,
    pub body: String,
}

impl Response {
    /// `None` if the stream fails or ends first.
    pub fn read(stream: impl Read) -> Option<Self> {
        let mut stream = BufReader::new(stream);
        let mut response = Self::read_head(&mut stream)?;
        assert_eq!(response.header("transfer-encoding"), None, "this client reads no chunks");
        let mut body = vec![0; response.header("content-length").map_or(0, |length| length.parse().unwrap())];
        stream.read_exact(&mut body).ok()?;
        response.body = String::from_utf8_lossy(&body).into_owned();
        Some(response)
    }

    fn read_head(stream: &mut impl BufRead) -> Option<Self> {
        let mut lines = stream.lines().map_while(Result::ok);
        let status = lines.next()?.strip_prefix("HTTP/")?.split(' ').nth(1)?.parse().ok()?;
        let header = |line: String| line.split_once(": ").map(|(name, value)| (name.to_lowercase(), value.to_owned()));
        Some(Self { status, headers: lines.map_while(header).collect(), body: String::new() })
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.iter().find(|(own, _)| own.eq_ignore_ascii_case(name)).map(|(_, value)| value.as_str())
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.body).unwrap_or_else(|error| panic!("{error}: {self:?}"))
    }

    /// The body of a response that must be a 200.
    #[track_caller]
    pub fn ok(&self) -> Value {
        assert_eq!(self.status, 200, "{self:?}");
        self.json()
    }

    /// The body of a response that must be a well-formed error of this status.
    #[track_caller]
    pub fn problem(&self, status: u16) -> Value {
        assert_eq!((self.status, self.header("content-type")), (status, Some("application/problem+json")), "{self:?}");
        let problem = self.json();
        assert_eq!(problem["status"], status);
        assert!(problem["detail"].as_str().is_some_and(|detail| !detail.is_empty()), "{problem}");
        problem
    }
}
