//! Maury tuners. A probe at 0 gives the greatest reflection.

pub(crate) mod mtune;
pub(crate) mod xt;

/// The numbers in a reply whose layout is not public: `1,2`, `1 2` and `A1=1 A2=2` all give 1 and 2.
fn numbers_in(reply: &str) -> Vec<f64> {
    let words = reply.split(|c: char| c.is_whitespace() || ",;=()".contains(c));
    words.filter_map(|word| word.parse().ok()).filter(|number: &f64| number.abs() < 1e30).collect()
}
