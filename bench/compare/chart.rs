//! The throughputs as an SVG bar chart, each relative to Terrace's.

use crate::CONTENDERS;

const COLOURS: [&str; 4] = ["#2f7d4f", "#8a8f98", "#d08a2e", "#4a7fc1"];
const LEFT: f64 = 180.0;
const ROW: usize = 64;

pub fn chart(rows: &[(&str, [f64; 4])]) -> String {
    let largest = rows.iter().flat_map(|(_, rates)| rates.map(|rate| rate / rates[0])).fold(1.0, f64::max);
    let mut parts = vec![format!(
        r#"<svg xmlns="http://www.w3.org/2000/svg" width="760" height="{}" font-family="sans-serif" font-size="12">
<rect width="100%" height="100%" fill="white"/><text x="12" y="20" font-size="14">Requests a second, relative to Terrace (longer is faster)</text>"#,
        60 + rows.len() * ROW
    )];
    for (index, (name, colour)) in CONTENDERS.iter().zip(COLOURS).enumerate() {
        let x = LEFT + 135.0 * index as f64;
        parts.push(format!(r#"<rect x="{x}" y="32" width="11" height="11" fill="{colour}"/><text x="{}" y="42">{name}</text>"#, x + 16.0));
    }
    for (row, (name, rates)) in rows.iter().enumerate() {
        let top = 58 + row * ROW;
        parts.push(format!(r#"<text x="{}" y="{}" text-anchor="end">{name}</text>"#, LEFT - 10.0, top + 30));
        for (index, (rate, colour)) in rates.iter().zip(COLOURS).enumerate() {
            let ratio = rate / rates[0];
            let y = top + 13 * index;
            let width = 520.0 * ratio / largest;
            let label = format!(
                r#"<text x="{:.0}" y="{}" font-size="11">{ratio:.2}</text>"#,
                LEFT + width + 5.0,
                y + 10
            );
            parts.push(format!(
                r#"<rect x="{LEFT}" y="{y}" width="{width:.0}" height="12" fill="{colour}"/>{label}"#
            ));
        }
    }
    parts.join("\n") + "\n</svg>\n"
}
