//! Markdown, printed a row at a time so that a long run shows its progress.

use crate::statistics::{geometric_mean, highest, lowest};

const NAME_WIDTH: usize = 36;

pub fn heading(title: &str, explanation: &str) {
    println!("\n### {title}\n\n{explanation}\n");
}

/// A column of names, then columns of figures.
pub struct Table {
    widths: Vec<usize>,
}

impl Table {
    pub fn start<'a>(name: &str, columns: impl Iterator<Item = &'a str>) -> Self {
        let columns: Vec<_> = columns.map(str::to_owned).collect();
        let table = Self { widths: columns.iter().map(String::len).collect() };
        table.row(name, columns);
        table.row(&"-".repeat(NAME_WIDTH), table.widths.iter().map(|&width| format!("{:->width$}", ":")));
        table
    }

    pub fn row(&self, name: &str, cells: impl IntoIterator<Item = String>) {
        let cells: String =
            cells.into_iter().zip(&self.widths).map(|(cell, &width)| format!(" {cell:>width$} |")).collect();
        println!("| {name:NAME_WIDTH$} |{cells}");
    }

    /// Prints the server's figure, then its peers', then its ratio to the `best` of theirs, which it returns.
    pub fn comparison(&self, name: &str, figures: &[f64], best: fn(&[f64]) -> f64) -> f64 {
        let ratio = figures[0] / best(&figures[1..]);
        self.row(name, figures.iter().map(|figure| format!("{figure:.1}")).chain([format!("{ratio:.2}")]));
        ratio
    }
}

pub fn summary(subject: &str, ratios: &[f64]) {
    if !ratios.is_empty() {
        let (mean, lowest, highest) = (geometric_mean(ratios), lowest(ratios), highest(ratios));
        println!("\n{subject}: geometric mean **{mean:.2}**, from {lowest:.2} to {highest:.2}.");
    }
}
