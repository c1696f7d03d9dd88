//! A table of loads, by the columns `gamma_re` and `gamma_im`.

use super::named_table::{self, Kind, Wanted};
use crate::error::Result;
use rf::Complex;
use std::path::Path;

pub fn read(path: &Path) -> Result<Vec<Complex>> {
    let columns = [
        Wanted::needed(&["gamma_re", "gammare"], Kind::Plain),
        Wanted::needed(&["gamma_im", "gammaim"], Kind::Plain),
    ];
    Ok(named_table::read(path, columns, &super::Hints::default())?
        .into_iter()
        .map(|[re, im]| Complex::new(re, im))
        .collect())
}
