//! A connection for single commands whose answers matter: settings, counts and `INFO`.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;

use anyhow::{Context, Result, anyhow, bail};

use crate::template::encode_command;

pub struct Control(BufReader<TcpStream>);

enum Answer {
    Value(String),
    Refusal(String),
}

impl Control {
    pub fn new(stream: TcpStream) -> Self {
        Self(BufReader::new(stream))
    }

    /// Runs a command that answers with a status, a number, a string, or an array of those, one a line.
    pub fn call(&mut self, command: &str) -> Result<String> {
        match self.ask(command)? {
            Answer::Value(text) => Ok(text),
            Answer::Refusal(error) => bail!("{command} was refused: {error}"),
        }
    }

    /// Runs a command that not every server has, and tells whether this one did.
    pub fn offer(&mut self, command: &str) -> Result<bool> {
        Ok(matches!(self.ask(command)?, Answer::Value(_)))
    }

    pub fn key_count(&mut self) -> Result<u64> {
        Ok(self.call("DBSIZE")?.parse()?)
    }

    pub fn info(&mut self, section: &str) -> Result<Info> {
        self.call(&format!("INFO {section}")).map(Info)
    }

    fn ask(&mut self, command: &str) -> Result<Answer> {
        self.0.get_mut().write_all(&encode_command(command))?;
        self.read_answer().with_context(|| format!("no usable answer to {command}"))
    }

    fn read_answer(&mut self) -> Result<Answer> {
        let mut line = String::new();
        self.0.read_line(&mut line)?;
        match line.trim_end().split_at_checked(1).context("the server closed the connection")? {
            ("+" | ":", text) => Ok(Answer::Value(text.to_owned())),
            ("-", error) => Ok(Answer::Refusal(error.to_owned())),
            ("$", length) => {
                let mut text = String::new();
                self.0.by_ref().take(length.parse()?).read_to_string(&mut text)?;
                self.0.read_exact(&mut [0; 2])?;
                Ok(Answer::Value(text))
            }
            ("*", length) => {
                let items = (0..length.parse::<usize>()?).map(|_| match self.read_answer()? {
                    Answer::Value(text) | Answer::Refusal(text) => Ok(text),
                });
                Ok(Answer::Value(items.collect::<Result<Vec<_>>>()?.join("\n")))
            }
            _ => Err(anyhow!("unexpected {line:?}")),
        }
    }
}

/// The text of an `INFO` section.
pub struct Info(pub String);

impl Info {
    pub fn text(&self, field: &str) -> Option<&str> {
        self.0.lines().find_map(|line| line.strip_prefix(field)?.strip_prefix(':'))
    }

    pub fn number(&self, field: &str) -> Result<u64> {
        self.text(field).and_then(|text| text.parse().ok()).with_context(|| format!("INFO has no number for {field}"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn info_fields_match_by_their_whole_name() {
        let info = Info("# Memory\r\nused_memory_rss:7\r\nused_memory:5\r\n".to_owned());
        assert_eq!(info.number("used_memory").unwrap(), 5);
        assert!(info.number("used").is_err());
    }
}
