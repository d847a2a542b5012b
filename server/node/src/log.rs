//! The log, in Redis's line format: `pid:M 21 Dec 2026 07:21:55.123 * message`.

use std::fmt::Display;
use std::fs::{File, OpenOptions};
use std::io::{self, IsTerminal, Write};
use std::path::{Path, PathBuf};

use crate::Error;
use crate::config::{Config, LogLevel, Notice};

#[derive(Clone)]
pub struct Log {
    pub level: LogLevel,
    /// Opened for each line, so that the file can be rotated with no signal.
    file: Option<PathBuf>,
}

impl Log {
    pub fn open(config: &Config) -> Result<Self, Error> {
        let file = (!config.logfile.is_empty()).then(|| Path::new(&config.dir).join(&config.logfile));
        if let Some(path) = &file {
            open_to_append(path).map_err(Error::trying_to(format!("open the log file {}", path.display())))?;
        }
        Ok(Self { level: config.loglevel, file })
    }

    /// Then its reader sees standard error too.
    pub fn is_on_terminal(&self) -> bool {
        self.file.is_none() && io::stdout().is_terminal()
    }

    pub fn debug(&self, message: impl Display) {
        self.write(LogLevel::Debug, '.', message);
    }

    pub fn verbose(&self, message: impl Display) {
        self.write(LogLevel::Verbose, '-', message);
    }

    pub fn notice(&self, message: impl Display) {
        self.write(LogLevel::Notice, '*', message);
    }

    pub fn warning(&self, message: impl Display) {
        self.write(LogLevel::Warning, '#', message);
    }

    pub fn report(&self, notices: Vec<Notice>) {
        for notice in notices {
            if notice.is_warning { self.warning(notice.text) } else { self.notice(notice.text) }
        }
    }

    fn write(&self, level: LogLevel, mark: char, message: impl Display) {
        if level < self.level {
            return;
        }
        let time = jiff::Zoned::now();
        let mut line = format!("{}:M {} {mark} ", std::process::id(), time.strftime("%d %b %Y %H:%M:%S%.3f"));
        // A message may quote a client, who must not be able to forge a line or drive a terminal.
        for letter in message.to_string().chars() {
            if letter.is_control() { line.extend(letter.escape_default()) } else { line.push(letter) }
        }
        line.push('\n');
        // A log that cannot be written is no reason to stop serving, and there is nowhere else to say so.
        _ = match &self.file {
            Some(path) => open_to_append(path).and_then(|mut file| file.write_all(line.as_bytes())),
            None => io::stdout().write_all(line.as_bytes()),
        };
    }
}

fn open_to_append(path: &Path) -> io::Result<File> {
    OpenOptions::new().append(true).create(true).open(path)
}
