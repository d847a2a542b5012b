//! The log, in Redis's line format, `pid:M 21 Dec 2026 07:21:55.123 * message`, or in Valkey's logfmt or JSON.

use std::fmt::Display;
use std::fs::{File, OpenOptions};
use std::io::{self, IsTerminal, Write};
use std::path::{Path, PathBuf};
use std::sync::{Arc, PoisonError, RwLock};

use crate::Error;
use keelkv_config::{Config, LogFormat, LogLevel, TimestampFormat};

#[derive(Clone)]
pub struct Log {
    /// Shared, so that every clone follows `CONFIG SET`.
    style: Arc<RwLock<Style>>,
    /// Opened for each line, so that the file can be rotated with no signal.
    file: Option<PathBuf>,
}

impl Log {
    pub fn open(config: &Config) -> Result<Self, Error> {
        let file = (!config.logfile.is_empty()).then(|| Path::new(&config.dir).join(&config.logfile));
        if let Some(path) = &file {
            open_to_append(path).map_err(Error::trying_to(format!("open the log file {}", path.display())))?;
        }
        Ok(Self { style: Arc::new(RwLock::new(Style::of(config))), file })
    }

    pub fn follow(&self, config: &Config) {
        *self.style.write().unwrap_or_else(PoisonError::into_inner) = Style::of(config);
    }

    /// Then its reader sees standard error too.
    pub fn is_on_terminal(&self) -> bool {
        self.file.is_none() && io::stdout().is_terminal()
    }

    pub fn debug(&self, message: impl Display) {
        self.write(LogLevel::Debug, message);
    }

    pub fn verbose(&self, message: impl Display) {
        self.write(LogLevel::Verbose, message);
    }

    pub fn notice(&self, message: impl Display) {
        self.write(LogLevel::Notice, message);
    }

    pub fn warning(&self, message: impl Display) {
        self.write(LogLevel::Warning, message);
    }

    pub fn report(&self, notices: Vec<String>) {
        notices.into_iter().for_each(|notice| self.notice(notice));
    }

    fn write(&self, level: LogLevel, message: impl Display) {
        let style = *self.style.read().unwrap_or_else(PoisonError::into_inner);
        if level < style.level {
            return;
        }
        let line = style.line(level, &message.to_string()) + "\n";
        // A log that cannot be written is no reason to stop serving, and there is nowhere else to say so.
        _ = match &self.file {
            Some(path) => open_to_append(path).and_then(|mut file| file.write_all(line.as_bytes())),
            None => io::stdout().write_all(line.as_bytes()),
        };
    }
}

#[derive(Clone, Copy)]
struct Style {
    level: LogLevel,
    format: LogFormat,
    timestamps: TimestampFormat,
    /// Its letter, and its word.
    role: (char, &'static str),
}

impl Style {
    fn of(config: &Config) -> Self {
        let role = match config.replicaof {
            _ if config.sentinel().is_some() => ('X', "sentinel"),
            _ if config.is_proxy() => ('P', "proxy"),
            Some(_) => ('S', "replica"),
            None => ('M', "primary"),
        };
        Self { level: config.loglevel, format: config.log_format, timestamps: config.log_timestamp_format, role }
    }

    fn line(self, level: LogLevel, message: &str) -> String {
        let (pid, now, (role_letter, role)) = (std::process::id(), jiff::Zoned::now(), self.role);
        let time = match self.timestamps {
            TimestampFormat::Legacy => now.strftime("%d %b %Y %H:%M:%S%.3f").to_string(),
            TimestampFormat::Iso8601 => now.strftime("%Y-%m-%dT%H:%M:%S%.3f%:z").to_string(),
            TimestampFormat::Milliseconds => now.timestamp().as_millisecond().to_string(),
        };
        let (mark, level) = match level {
            LogLevel::Debug => ('.', "debug"),
            LogLevel::Verbose => ('-', "info"),
            LogLevel::Notice => ('*', "notice"),
            LogLevel::Warning | LogLevel::Nothing => ('#', "warning"),
        };
        match self.format {
            LogFormat::Legacy => {
                let message = without_controls(message, |letter| letter.escape_default().to_string());
                format!("{pid}:{role_letter} {time} {mark} {message}")
            }
            LogFormat::Logfmt => {
                format!(r#"pid={pid} role={role} timestamp="{time}" level={level} message={}"#, quoted(message))
            }
            LogFormat::Json => {
                let message = quoted(message);
                format!(r#"{{"pid":{pid},"role":"{role}","timestamp":"{time}","level":"{level}","message":{message}}}"#)
            }
        }
    }
}

/// As a string of JSON, which logfmt's readers take too. JSON itself lets the controls above ASCII's through.
fn quoted(message: &str) -> String {
    without_controls(&serde_json::Value::from(message).to_string(), |letter| format!("\\u{:04x}", u32::from(letter)))
}

/// A message may quote a client, who must not be able to forge a line or drive a terminal.
fn without_controls(message: &str, escape: fn(char) -> String) -> String {
    let mut text = String::with_capacity(message.len());
    for letter in message.chars() {
        if letter.is_control() { text += &escape(letter) } else { text.push(letter) }
    }
    text
}

fn open_to_append(path: &Path) -> io::Result<File> {
    OpenOptions::new().append(true).create(true).open(path)
}
