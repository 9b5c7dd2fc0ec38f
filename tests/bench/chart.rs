//! The ratios as bars, in SVG.

use std::fmt::Write;

const SERVERS: [(&str, &str); 3] =
    [("txhost", "#2c62cf"), ("hand-written Rust", "#8b95a5"), ("FastAPI", "#e0a040")];
const PANEL_WIDTH: usize = 440;
const BARS_LEFT: f64 = 110.0;

pub struct Panel {
    pub title: String,
    pub groups: Vec<Group>,
}

pub struct Group {
    pub name: &'static str,
    /// Each server's number, and its ratio.
    pub bars: Vec<(usize, f64)>,
}

pub fn draw(panels: &[Panel]) -> String {
    let width = PANEL_WIDTH * panels.len().max(2);
    let mut svg = format!(
        r##"<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width} 340" font-family="sans-serif" font-size="12" fill="#1b2430">
<rect width="100%" height="100%" fill="#fff"/>
<text x="12" y="328">Requests a second, as a ratio to hand-written Rust with BEGIN and COMMIT (the dashed line).</text>
"##
    );
    for (index, (name, colour)) in SERVERS.iter().enumerate() {
        let x = [12, 90, 235][index];
        let _ = writeln!(
            svg,
            r#"<rect x="{x}" y="298" width="11" height="11" fill="{colour}"/><text x="{}" y="308">{name}</text>"#,
            x + 16
        );
    }
    for (index, panel) in panels.iter().enumerate() {
        let _ = writeln!(
            svg,
            r#"<g transform="translate({})">{}</g>"#,
            index * PANEL_WIDTH,
            draw_panel(panel)
        );
    }
    svg + "</svg>\n"
}

fn draw_panel(panel: &Panel) -> String {
    let scale = 280.0
        / crate::load::most(
            panel.groups.iter().flat_map(|group| &group.bars).map(|(_, ratio)| *ratio),
        );
    let mut svg = format!(
        r##"<text x="12" y="24" font-size="14" font-weight="bold">{}</text><path d="M{:.0} 38V280" stroke="#8b95a5" stroke-dasharray="3"/>"##,
        panel.title,
        BARS_LEFT + scale
    );
    for (group, top) in panel.groups.iter().zip((44..).step_by(60)) {
        let _ = write!(svg, r#"<text x="12" y="{}">{}</text>"#, top + 11, group.name);
        for ((server, ratio), y) in group.bars.iter().zip((top..).step_by(16)) {
            let (length, colour) = (ratio * scale, SERVERS[*server].1);
            let _ = write!(
                svg,
                r##"<rect x="{BARS_LEFT}" y="{y}" width="{length:.0}" height="13" fill="{colour}"/><text x="{:.0}" y="{}" stroke="#fff" stroke-width="4" paint-order="stroke">{ratio:.2}</text>"##,
                BARS_LEFT + length + 5.0,
                y + 11
            );
        }
    }
    svg
}
