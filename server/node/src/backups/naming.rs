//! The name of the series, where no directive gives one. It stays with `dir`, and a replica takes its primary's.

use keelkv_backup::new_id;
use keelkv_config::check_series_name;

use crate::host::Node;

const SERIES_FILE: &str = "backup.series";

impl Node {
    pub(super) fn find_own_series(&mut self) {
        match self.storage.read_small_file(&self.config.dir, SERIES_FILE) {
            Ok(Some(text)) if check_series_name(text.trim()).is_ok() => {
                return self.backups.own_series = Some(text.trim().to_owned());
            }
            Ok(Some(_)) => self.log.warning(format_args!("{SERIES_FILE} has no valid name, so a new series begins")),
            Ok(None) => {}
            Err(error) => self.log.warning(format_args!("Cannot read {error}, so a new series begins")),
        }
        self.keep_series(new_id(self.now()));
    }

    pub(super) fn adopt_series(&mut self, name: &str) {
        let is_wanted = !self.config.backup_url.is_empty() && self.config.backup_series.is_empty();
        if is_wanted && self.backups.own_series.as_deref() != Some(name) && check_series_name(name).is_ok() {
            self.keep_series(name.to_owned());
        }
    }

    fn keep_series(&mut self, name: String) {
        if let Err(error) = self.storage.write_small_file(&self.config.dir, SERIES_FILE, &format!("{name}\n")) {
            self.log.warning(format_args!("Cannot write {SERIES_FILE}, so a restart will begin a new series: {error}"));
        }
        (self.backups.own_series, self.storage.is_due) = (Some(name), true);
    }
}
