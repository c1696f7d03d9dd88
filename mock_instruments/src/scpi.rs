//! SCPI as instruments parse it: long and short forms, optional nodes, and compound messages.

/// An entry of the error queue.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct ScpiError(pub(crate) i32, pub(crate) &'static str);

pub(crate) const DATA_TYPE: ScpiError = ScpiError(-104, "Data type error");
pub(crate) const MISSING_PARAMETER: ScpiError = ScpiError(-109, "Missing parameter");
pub(crate) const UNDEFINED_HEADER: ScpiError = ScpiError(-113, "Undefined header");
pub(crate) const EXECUTION: ScpiError = ScpiError(-200, "Execution error");
pub(crate) const SETTINGS_CONFLICT: ScpiError = ScpiError(-221, "Settings conflict");
pub(crate) const OUT_OF_RANGE: ScpiError = ScpiError(-222, "Data out of range");
pub(crate) const ILLEGAL_VALUE: ScpiError = ScpiError(-224, "Illegal parameter value");
pub(crate) const QUEUE_OVERFLOW: ScpiError = ScpiError(-350, "Queue overflow");

/// What a command gives back: a reply, or nothing.
pub(crate) type Outcome = Result<Option<Vec<u8>>, ScpiError>;

pub(crate) fn reply(text: impl Into<String>) -> Outcome {
    Ok(Some(text.into().into_bytes()))
}

/// A block of definite length.
pub(crate) fn block(bytes: &[u8]) -> Outcome {
    let length = bytes.len().to_string();
    Ok(Some([format!("#{}{length}", length.len()).as_bytes(), bytes].concat()))
}

/// A number as Keysight writes it: `+1.23000000000E+008`.
pub(crate) fn scientific(value: f64) -> String {
    let text = format!("{value:+.11E}");
    let (mantissa, exponent) = text.split_once('E').unwrap_or((&text, "0"));
    format!("{mantissa}E{:+04}", exponent.parse::<i32>().unwrap_or(0))
}

/// One command or query of a message.
#[derive(Debug, Clone)]
pub(crate) struct Command {
    /// Upper case, with any numeric suffix, from the root.
    nodes: Vec<String>,
    pub(crate) is_query: bool,
    pub(crate) arguments: Vec<String>,
}

/// Splits a message at `;`. A header without a leading `:` continues the previous one's path.
pub(crate) fn parse(message: &str) -> Vec<Command> {
    let mut path: Vec<String> = Vec::new();
    let mut commands = Vec::new();
    for text in split_outside_quotes(message, ';') {
        let (header, arguments) = text.split_once(char::is_whitespace).unwrap_or((text, ""));
        let mut nodes = if header.starts_with([':', '*']) { Vec::new() } else { path.clone() };
        let name = header.strip_prefix(':').unwrap_or(header);
        nodes
            .extend(name.strip_suffix('?').unwrap_or(name).split(':').map(str::to_ascii_uppercase));
        if !header.starts_with('*') {
            path = nodes[..nodes.len() - 1].to_vec();
        }
        let arguments = split_outside_quotes(arguments, ',').map(str::to_owned).collect();
        commands.push(Command { nodes, is_query: header.ends_with('?'), arguments });
    }
    commands
}

fn split_outside_quotes(text: &str, separator: char) -> impl Iterator<Item = &str> {
    let mut closer = None;
    let splits = move |c: char| {
        match (closer, c) {
            (Some(awaited), _) if c == awaited => closer = None,
            (None, '"' | '\'') => closer = Some(c),
            (None, '(') => closer = Some(')'),
            _ => {}
        }
        closer.is_none() && c == separator
    };
    text.split(splits).map(str::trim).filter(|piece| !piece.is_empty())
}

/// Whether `word` is exactly the short form (the capitals) or the long form of `mnemonic`.
fn spells(word: &str, mnemonic: &str) -> bool {
    let short = mnemonic.trim_end_matches(|c: char| c.is_ascii_lowercase());
    word.eq_ignore_ascii_case(short) || word.eq_ignore_ascii_case(mnemonic)
}

/// `mnemonic` may end in the numeric suffix that it takes; 1 may be left out.
fn node_matches(node: &str, mnemonic: &str) -> bool {
    let name = mnemonic.trim_end_matches(|c: char| c.is_ascii_digit());
    let suffix = &mnemonic[name.len()..];
    node.strip_suffix(suffix).is_some_and(|word| spells(word, name))
        || (suffix == "1" && spells(node, name))
}

fn path_matches(nodes: &[String], pattern: &str) -> bool {
    if pattern.is_empty() {
        return nodes.is_empty();
    }
    let (first, rest) = pattern.split_once(':').unwrap_or((pattern, ""));
    let mnemonic = first.trim_matches(['[', ']']);
    let taken = nodes.first().is_some_and(|node| node_matches(node, mnemonic))
        && path_matches(&nodes[1..], rest);
    taken || (first.starts_with('[') && path_matches(nodes, rest))
}

impl Command {
    /// Whether this is `pattern`, such as `[SOURce1]:VOLTage:[LEVel]`, as a setting or a query.
    pub(crate) fn is(&self, pattern: &str) -> bool {
        path_matches(&self.nodes, pattern)
    }

    /// Whether this is `pattern`, which has no query form.
    pub(crate) fn orders(&self, pattern: &str) -> bool {
        !self.is_query && self.is(pattern)
    }

    /// Whether this is `pattern`, which is only a query.
    pub(crate) fn asks(&self, pattern: &str) -> bool {
        self.is_query && self.is(pattern)
    }

    pub(crate) fn argument(&self, index: usize) -> Result<&str, ScpiError> {
        self.arguments.get(index).map(String::as_str).ok_or(MISSING_PARAMETER)
    }

    /// The argument without its quotes, which it must have.
    pub(crate) fn string(&self, index: usize) -> Result<&str, ScpiError> {
        let quoted = self.argument(index)?;
        let inside = |quote| quoted.strip_prefix(quote)?.strip_suffix(quote);
        inside('"').or_else(|| inside('\'')).ok_or(DATA_TYPE)
    }

    /// The bytes of a block, which the server has spelt in hexadecimal.
    pub(crate) fn block(&self, index: usize) -> Result<Vec<u8>, ScpiError> {
        let digits = self.argument(index)?.strip_prefix("#H").ok_or(DATA_TYPE)?;
        let byte = |at: usize| u8::from_str_radix(digits.get(at..at + 2)?, 16).ok();
        (0..digits.len()).step_by(2).map(byte).collect::<Option<_>>().ok_or(DATA_TYPE)
    }

    /// The short form of whichever of `choices` the argument spells.
    pub(crate) fn choice(
        &self,
        index: usize,
        choices: &[&'static str],
    ) -> Result<&'static str, ScpiError> {
        let word = self.argument(index)?;
        let found = choices.iter().find(|choice| spells(word, choice)).ok_or(ILLEGAL_VALUE)?;
        Ok(found.trim_end_matches(|c: char| c.is_ascii_lowercase()))
    }

    /// Sets or queries a number.
    pub(crate) fn number(&self, setting: &mut f64, least: f64, most: f64) -> Outcome {
        let extreme = self
            .choice(0, &["MINimum", "MAXimum"])
            .map(|which| if which == "MIN" { least } else { most });
        if self.is_query {
            return reply(scientific(extreme.unwrap_or(*setting)));
        }
        let value = extreme.or_else(|_| self.argument(0)?.parse().map_err(|_| DATA_TYPE))?;
        *setting =
            Some(value).filter(|value| (least..=most).contains(value)).ok_or(OUT_OF_RANGE)?;
        Ok(None)
    }

    /// Sets or queries a whole number.
    pub(crate) fn count(&self, setting: &mut usize, most: usize) -> Outcome {
        if self.is_query {
            return reply(format!("{setting:+}"));
        }
        let mut value = 0.0;
        self.number(&mut value, 1.0, most as f64)?;
        *setting = value.round() as usize;
        Ok(None)
    }

    /// Sets or queries a switch.
    pub(crate) fn switch(&self, setting: &mut bool) -> Outcome {
        if self.is_query {
            return reply(u8::from(*setting).to_string());
        }
        *setting = matches!(self.choice(0, &["ON", "1", "OFF", "0"])?, "ON" | "1");
        Ok(None)
    }

    /// Sets or queries a keyword of which only this one value is simulated.
    pub(crate) fn only(&self, choice: &'static str) -> Outcome {
        self.keyword(&mut choice.trim_end_matches(|c: char| c.is_ascii_lowercase()), &[choice])
    }

    /// Sets or queries a switch that is simulated only as off.
    pub(crate) fn only_off(&self) -> Outcome {
        if self.is_query { reply("0") } else { self.choice(0, &["OFF", "0"]).map(|_| None) }
    }

    /// Sets or queries one of `choices`.
    pub(crate) fn keyword(&self, setting: &mut &'static str, choices: &[&'static str]) -> Outcome {
        if self.is_query {
            return reply(*setting);
        }
        *setting = self.choice(0, choices)?;
        Ok(None)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_exact_short_and_long_forms_match() {
        let is_voltage = |text| parse(text)[0].is("[SOURce1]:VOLTage:[LEVel]");
        for text in ["VOLT 1", ":sour1:voltage:lev 1", "SOURCE:VOLT?"] {
            assert!(is_voltage(text), "{text}");
        }
        for text in ["VOLTA 1", "SOUR2:VOLT 1", "VOLT:PROT 1", "VOLT1 1", "VOLT?(@1)", ":"] {
            assert!(!is_voltage(text), "{text}");
        }
    }

    #[test]
    fn compound_messages_keep_their_path_and_their_quotes() {
        let commands = parse("SENS:FREQ:STAR?;*OPC?;STOP 'a;b,c',(@1,2);:OUTP ON");
        assert!(commands[2].orders("SENSe1:FREQuency:STOP") && commands[3].orders("OUTPut"));
        assert_eq!(commands[2].arguments, ["'a;b,c'", "(@1,2)"]);
        assert_eq!(scientific(1.23e8), "+1.23000000000E+008");
    }
}
