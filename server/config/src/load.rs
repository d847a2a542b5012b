//! Start-up: the file and what it includes, then standard input, then the flags.

use std::ffi::OsString;
use std::fs::File;
use std::io;
use std::path::{self, Path, PathBuf};

use super::arguments::Arguments;
use super::directive::Directive;
use super::load_error::{LoadError, Place, UNBALANCED_QUOTES, printable_path};
use super::proxy::NODES_DECIDE;
use super::sentinel::SentinelLine;
use super::structured::{Directory, WRONG_ARGUMENT_COUNT};
use super::syntax::{Cause, Syntax, as_text};
use super::{Config, text};

/// The words that may start a line and are not settings.
pub const STATEMENTS: [&str; 5] = ["include", "user", "rename-command", "loadmodule", "sentinel"];

const MAX_INCLUDE_DEPTH: usize = 16;

impl Config {
    /// Reads `[file.conf] [-] [--directive value ...]`: the command line without the program's name.
    ///
    /// It changes nothing in the process: the caller moves to [`Config::dir`].
    pub fn load(arguments: impl IntoIterator<Item = OsString>) -> Result<Self, LoadError> {
        Self::load_with_input(arguments, io::stdin())
    }

    pub(super) fn load_with_input(
        arguments: impl IntoIterator<Item = OsString>,
        standard_input: impl io::Read,
    ) -> Result<Self, LoadError> {
        let arguments = Arguments::parse(arguments)?;
        // A process may be started in a directory that it cannot enter, and be given another by `dir`.
        let mut loader = Loader::new(Directory.parse(b".", &String::new()).unwrap_or_else(|_| ".".into()));
        if arguments.is_sentinel {
            loader.config.begin_as_sentinel();
        }
        if arguments.is_proxy {
            loader.config.begin_as_proxy();
        }
        let mut missing_file = None;
        if let Some(file) = arguments.file {
            let file = path::absolute(&file).map_err(|error| unreadable(Place::CommandLine, &file, error))?;
            loader.config.ledger.file = Some(file.clone());
            match loader.load_file(&file, Place::CommandLine) {
                Err(error) if arguments.is_sentinel && file.try_exists().is_ok_and(|exists| !exists) => {
                    missing_file = Some(error);
                }
                outcome => outcome?,
            }
        }
        if arguments.reads_standard_input {
            let source = Path::new("standard input");
            let text = text::read(standard_input, &mut loader.budget_bytes);
            loader.load_text(&text.map_err(|error| unreadable(Place::CommandLine, source, error))?, source)?;
        }
        for words in &arguments.flags {
            loader.apply(words, Place::CommandLine)?;
        }
        // A Sentinel that is told what to watch can begin its file. Otherwise the name is more likely to be mistyped.
        match missing_file {
            Some(error) if !loader.sentinel_lines.iter().any(SentinelLine::is_monitor) => Err(error),
            _ => loader.finish(),
        }
    }
}

pub struct Loader {
    config: Config,
    budget_bytes: u64,
    /// The files that are being read, outermost first.
    open_files: Vec<PathBuf>,
    /// The words of each `user` line, and the start of any error about it. They wait for the last `acl-pubsub-default`.
    user_lines: Vec<(Vec<Vec<u8>>, LoadError)>,
    sentinel_lines: Vec<SentinelLine>,
}

impl Loader {
    pub fn new(start_directory: String) -> Self {
        let mut config = Config { dir: start_directory.clone(), ..Config::default() };
        config.ledger.start_directory = start_directory;
        let (open_files, user_lines, sentinel_lines) = Default::default();
        Self { config, budget_bytes: text::MAX_TOTAL_BYTES, open_files, user_lines, sentinel_lines }
    }

    /// For reading as the server with this configuration would, if it started again.
    pub fn like(config: &Config) -> Self {
        let mut loader = Self::new(config.ledger.start_directory.clone());
        loader.config.ledger.file.clone_from(&config.ledger.file);
        if config.sentinel().is_some() {
            loader.config.begin_as_sentinel();
        }
        loader
    }

    pub fn load_text(&mut self, text: &[u8], source: &Path) -> Result<(), LoadError> {
        for (line, number) in text::lines(text).zip(1..) {
            let place = Place::Line { source, number };
            self.apply(&text::words(line).map_err(|_| place.error(UNBALANCED_QUOTES))?, place)?;
        }
        Ok(())
    }

    pub fn finish(self) -> Result<Config, LoadError> {
        let mut config = self.config;
        config.finish_as_sentinel(self.sentinel_lines)?;
        config.check_as_proxy().map_err(|cause| Place::CommandLine.error(cause))?;
        for (words, error) in self.user_lines {
            if !config.aclfile.is_empty() {
                return Err(error.continued("users can be in 'aclfile' or in 'user' lines, but not in both"));
            }
            let words: Vec<_> = words.iter().map(Vec::as_slice).collect();
            config.ledger.users.declare(&words, config.acl_pubsub_default).map_err(|cause| error.continued(&cause))?;
        }
        Ok(config)
    }

    fn load_file(&mut self, path: &Path, named_at: Place) -> Result<(), LoadError> {
        // A pipe, such as `/dev/fd/63`, has no canonical path.
        let identity = path.canonicalize().unwrap_or_else(|_| path.to_owned());
        if self.open_files.contains(&identity) {
            return Err(named_at.error(format!("'{}' includes itself", printable_path(path))));
        }
        if self.open_files.len() > MAX_INCLUDE_DEPTH {
            return Err(named_at.error(format!("includes are nested more than {MAX_INCLUDE_DEPTH} deep")));
        }
        let text = File::open(path).and_then(|file| text::read(file, &mut self.budget_bytes));
        let text = text.map_err(|error| unreadable(named_at, path, error))?;
        self.open_files.push(identity);
        self.load_text(&text, path)?;
        self.open_files.pop();
        Ok(())
    }

    fn apply(&mut self, words: &[Vec<u8>], place: Place) -> Result<(), LoadError> {
        let Some((name, values)) = words.split_first() else { return Ok(()) };
        let reject = |cause: &str| place.rejects(name, values, cause);
        match (&name.to_ascii_lowercase()[..], values) {
            (b"include", [pattern]) => {
                let paths = self.included_paths(pattern).map_err(|cause| reject(&cause))?;
                paths.iter().try_for_each(|path| self.load_file(path, place))
            }
            (b"include", _) => Err(reject(WRONG_ARGUMENT_COUNT)),
            (b"user" | b"rename-command", _) if self.config.is_proxy() => Err(reject(NODES_DECIDE)),
            (b"user", _) => {
                self.user_lines.push((values.to_vec(), reject("")));
                Ok(())
            }
            (b"rename-command", [old, new]) => self.config.ledger.names.rename(old, new).map_err(reject),
            (b"rename-command", _) => Err(reject(WRONG_ARGUMENT_COUNT)),
            (b"loadmodule", _) => Err(reject("keelkv loads no modules")),
            (b"sentinel", _) => {
                let is_own = matches!(place, Place::Line { source, .. } if Some(source) == self.config.file());
                self.sentinel_lines.push(SentinelLine { words: values.to_vec(), is_own, error: reject("") });
                Ok(())
            }
            _ => {
                let directive = Directive::named(name).ok_or_else(|| place.unknown(name))?;
                self.set(directive, values).map_err(|cause| reject(&cause))
            }
        }
    }

    fn set(&mut self, directive: &Directive, values: &[Vec<u8>]) -> Result<(), Cause> {
        if values.len() != 1 && !directive.takes_list() {
            return Err(WRONG_ARGUMENT_COUNT.into());
        }
        let mut text = values.join(&b' ');
        if directive.is_cumulative && !text.is_empty() && self.config.is_set(directive.name) {
            text = [directive.value(&self.config), text].join(&b' ');
        }
        directive.set(&mut self.config, &text)
    }

    /// As in Redis, a relative path starts from the latest `dir`, and a pattern may match nothing.
    fn included_paths(&self, pattern: &[u8]) -> Result<Vec<PathBuf>, Cause> {
        let pattern = as_text(pattern)?;
        if !pattern.contains(['*', '?', '[']) {
            return Ok(vec![Path::new(&self.config.dir).join(pattern)]);
        }
        let pattern = Path::new(&glob::Pattern::escape(&self.config.dir)).join(pattern);
        let matches = glob::glob(&pattern.to_string_lossy()).map_err(|error| error.msg)?;
        let mut paths = matches.collect::<Result<Vec<_>, _>>().map_err(|error| error.error().to_string())?;
        paths.retain(|path| !is_dot_file(path) || is_dot_file(&pattern));
        Ok(paths)
    }
}

fn is_dot_file(path: &Path) -> bool {
    path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"."))
}

fn unreadable(named_at: Place, path: &Path, error: io::Error) -> LoadError {
    named_at.error(format!("can't read '{}': {error}", printable_path(path)))
}
