//! The sites of a campaign: a list, or a drawn map.

use crate::error::Result;
use crate::profiles::Source;
use crate::wording;
use drivers::Site;
use serde::Deserialize;
use std::collections::HashSet;
use toml::Spanned;

/// No wafer has this many dies from its middle to its rim.
const FARTHEST: i32 = 10_000;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct WaferSection {
    sites: Option<Vec<Spanned<Vec<i32>>>>,
    map: Option<Spanned<String>>,
    top_left: Option<Spanned<Vec<i32>>>,
    pub(super) skips_max: Option<std::num::NonZeroU16>,
}

fn site(numbers: &Spanned<Vec<i32>>, source: &Source) -> Result<Site> {
    let is_near = numbers.get_ref().iter().all(|number| (-FARTHEST..=FARTHEST).contains(number));
    match numbers.get_ref()[..] {
        [column, row] if is_near => Ok(Site { column, row, subsite: 0 }),
        [column, row, subsite @ (0..)] if is_near => {
            Ok(Site { column, row, subsite: subsite as u32 })
        }
        _ => Err(source.error(
            numbers.span(),
            format!(
                "a site is [column, row] or [column, row, subsite], each within {FARTHEST} of zero"
            ),
        )),
    }
}

impl WaferSection {
    pub(super) fn sites(&self, span: std::ops::Range<usize>, source: &Source) -> Result<Vec<Site>> {
        let sites = match (&self.sites, &self.map, &self.top_left) {
            (Some(list), None, None) => listed(list, source)?,
            (None, Some(map), Some(corner)) => drawn(map, site(corner, source)?, source)?,
            _ => {
                return Err(
                    source.error(span, "[wafer] needs either `sites`, or `map` and `top_left`")
                );
            }
        };
        if sites.is_empty() { Err(source.error(span, "[wafer] has no sites")) } else { Ok(sites) }
    }
}

fn listed(list: &[Spanned<Vec<i32>>], source: &Source) -> Result<Vec<Site>> {
    let mut seen = HashSet::new();
    let once =
        |numbers: &Spanned<Vec<i32>>| match site(numbers, source)? {
            site if seen.insert(site) => Ok(site),
            site => Err(source
                .error(numbers.span(), format!("site {} is listed twice", wording::site(site)))),
        };
    list.iter().map(once).collect()
}

/// Rows are taken to and fro, for the least travel.
fn drawn(map: &Spanned<String>, corner: Site, source: &Source) -> Result<Vec<Site>> {
    let mut sites = Vec::new();
    for (down, line) in (0..).zip(map.get_ref().lines().filter(|line| !line.trim().is_empty())) {
        let first = sites.len();
        for (across, mark) in (0..).zip(line.chars().filter(|mark| !mark.is_whitespace())) {
            match mark {
                'x' | 'X' => sites.push(Site {
                    column: corner.column + across,
                    row: corner.row + down,
                    ..corner
                }),
                '.' => {}
                _ => {
                    let message = format!(
                        "row {} of the map has `{}`, where only `x` and `.` can be",
                        down + 1,
                        mark.escape_debug()
                    );
                    return Err(source.error(map.span(), message));
                }
            }
        }
        if down % 2 == 1 {
            sites[first..].reverse();
        }
    }
    Ok(sites)
}
