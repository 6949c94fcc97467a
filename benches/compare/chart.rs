//! The ratios as an SVG bar chart, on a logarithmic axis through 1x.

use crate::rounds::Row;

const WIDTH: usize = 960;
const TOP: usize = 56;
const ROW_HEIGHT: usize = 22;
const LABELS_END: f64 = 440.0;
/// The axis, in doublings. A longer bar is cut off, and its label gives the true figure.
const LOWEST: i32 = -4;
const HIGHEST: i32 = 5;
const DOUBLING_WIDTH: f64 = 50.0;

fn x_of(ratio: f64) -> f64 {
    let doublings = ratio.log2().clamp(LOWEST.into(), HIGHEST.into());
    LABELS_END + 15.0 + (doublings - f64::from(LOWEST)) * DOUBLING_WIDTH
}

pub fn draw(rows: &[Row]) -> String {
    let bottom = TOP + rows.len() * ROW_HEIGHT;
    let height = bottom + 12;
    let grid: String = (LOWEST..=HIGHEST).map(|doubling| grid_line(doubling, bottom)).collect();
    let bars: String = rows.iter().enumerate().map(|(index, row)| bar(index, row)).collect();
    format!(
        r##"<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{height}" font-family="sans-serif" font-size="12" fill="#24292f">
<rect width="{WIDTH}" height="{height}" fill="#fff"/>
<text x="16" y="24" font-size="15" font-weight="bold">tercet's speed as a ratio to the fastest peer in each row</text>
{grid}{bars}</svg>
"##
    )
}

fn grid_line(doubling: i32, bottom: usize) -> String {
    let x = x_of(2_f64.powi(doubling));
    let factor = 1 << doubling.abs();
    let label = if doubling < 0 { format!("1/{factor}") } else { format!("{factor}x") };
    let colour = if doubling == 0 { "#57606a" } else { "#e4e8ec" };
    format!(
        r#"<line x1="{x}" x2="{x}" y1="{}" y2="{bottom}" stroke="{colour}"/><text x="{x}" y="{}" text-anchor="middle">{label}</text>
"#,
        TOP - 4,
        TOP - 10,
    )
}

fn bar(index: usize, row: &Row) -> String {
    let (ratio, top) = (row.ratio(), TOP + index * ROW_HEIGHT);
    let (left, right) = (x_of(ratio.min(1.0)), x_of(ratio.max(1.0)));
    let colour = if ratio < 1.0 { "#c8553d" } else { "#2a7f9e" };
    format!(
        r#"<text x="{LABELS_END}" y="{baseline}" text-anchor="end">{}</text><rect x="{left:.1}" y="{top}" width="{:.1}" height="15" fill="{colour}"/><text x="{:.1}" y="{baseline}">{ratio:.2}x</text>
"#,
        row.name,
        right - left,
        right + 6.0,
        baseline = top + 12,
    )
}
