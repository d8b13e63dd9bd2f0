//! Prints a Markdown table a row at a time, since a row may take a while.

use std::fmt::Display;

pub fn heading(first: &str, others: impl IntoIterator<Item: Display, IntoIter: Clone>) {
    let others = others.into_iter();
    row(first, others.clone());
    println!("|---|{}", "--:|".repeat(others.count()));
}

pub fn row(first: impl Display, others: impl IntoIterator<Item: Display>) {
    let cells = String::from_iter(others.into_iter().map(|cell| format!(" {cell} |")));
    println!("| {first} |{cells}");
}
