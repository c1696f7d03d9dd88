//! A profile's JSON Schema, found by watching what its own reader asks for. The two cannot drift apart.

use serde::de::value::Error;
use serde::de::{
    DeserializeOwned, DeserializeSeed, Deserializer, Expected, IntoDeserializer, MapAccess,
    SeqAccess, Visitor,
};
use serde_json::{Map, Value, json};

/// How a sweep's reader words what it expects, after its quantity.
pub(super) const OR_SWEEP: &str = ", a list of them, or { start, stop, step }";

/// A quantity or a sweep has the words for it in `description`, and says which it is in `format`.
pub fn of<T: DeserializeOwned>() -> Value {
    let trace = |omitted: &str| {
        let mut schema = Value::Null;
        T::deserialize(Tracer { schema: &mut schema, path: String::new(), omitted }).map(|_| schema)
    };
    let mut schema = trace("nothing").unwrap_or_default();
    mark_required(&mut schema, "", &|path| trace(path).is_err());
    schema
}

fn mark_required(schema: &mut Value, path: &str, is_needed: &dyn Fn(&str) -> bool) {
    if let Some(items) = schema.get_mut("items") {
        mark_required(items, path, is_needed);
    }
    let Some(properties) = schema.get_mut("properties").and_then(Value::as_object_mut) else {
        return;
    };
    properties
        .iter_mut()
        .for_each(|(key, own)| mark_required(own, &format!("{path}/{key}"), is_needed));
    let required: Vec<String> =
        properties.keys().filter(|key| is_needed(&format!("{path}/{key}"))).cloned().collect();
    schema["required"] = required.into();
}

/// Answers each request with some valid value, and notes what was asked for.
struct Tracer<'a> {
    schema: &'a mut Value,
    path: String,
    /// The path of one key that is left out.
    omitted: &'a str,
}

/// The entries of a table or a list.
struct Entries<'a> {
    /// Each one's path, and the schema that it is found to have.
    all: Vec<(String, Value)>,
    /// A structure's. The keys of any other table are traced, as every other entry.
    keys: &'a [&'static str],
    next: usize,
    omitted: &'a str,
}

impl<'a> Entries<'a> {
    fn unnamed(count: usize, of: &Tracer<'a>) -> Self {
        Self {
            all: vec![(of.path.clone(), Value::Null); count],
            keys: &[],
            next: 0,
            omitted: of.omitted,
        }
    }

    fn trace<'de, S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<Option<S::Value>, Error> {
        let Some((path, schema)) = self.all.get_mut(self.next) else { return Ok(None) };
        self.next += 1;
        seed.deserialize(Tracer { schema, path: path.clone(), omitted: self.omitted }).map(Some)
    }
}

impl<'de> SeqAccess<'de> for &mut Entries<'_> {
    type Error = Error;

    fn next_element_seed<S: DeserializeSeed<'de>>(
        &mut self,
        seed: S,
    ) -> Result<Option<S::Value>, Error> {
        self.trace(seed)
    }
}

impl<'de> MapAccess<'de> for &mut Entries<'_> {
    type Error = Error;

    fn next_key_seed<S: DeserializeSeed<'de>>(
        &mut self,
        seed: S,
    ) -> Result<Option<S::Value>, Error> {
        match self.keys.get(self.next) {
            Some(key) => {
                seed.deserialize(serde::de::value::BorrowedStrDeserializer::new(key)).map(Some)
            }
            None => self.trace(seed),
        }
    }

    fn next_value_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<S::Value, Error> {
        self.trace(seed)?.ok_or_else(|| serde::de::Error::custom("a value without a key"))
    }
}

macro_rules! plain {
    ($($method:ident)*: $kind:literal, $visit:ident($value:expr)) => {$(
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
            *self.schema = json!({"type": $kind});
            visitor.$visit($value)
        }
    )*};
}

impl<'de> Deserializer<'de> for Tracer<'_> {
    type Error = Error;

    plain!(deserialize_bool: "boolean", visit_bool(false));
    plain!(deserialize_u8 deserialize_u16 deserialize_u32 deserialize_u64 deserialize_i32 deserialize_i64: "integer", visit_u64(1));
    plain!(deserialize_f64: "number", visit_f64(1.0));
    plain!(deserialize_str deserialize_string deserialize_ignored_any: "string", visit_str(""));
    serde::forward_to_deserialize_any!(i8 i16 f32 char bytes byte_buf unit unit_struct newtype_struct tuple_struct identifier);

    /// Quantities and sweeps come here. What they expect has an example in quotes.
    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        let expected = (&visitor as &dyn Expected).to_string();
        let (description, one) =
            (expected.trim_end_matches(OR_SWEEP), json!({"type": ["string", "number"]}));
        let range = json!({"start": one, "stop": one, "step": one, "points": {"type": "integer"}});
        *self.schema = match expected.ends_with(OR_SWEEP) {
            true => {
                json!({"format": "sweep", "description": description, "anyOf": [one, {"type": "array", "items": one}, {"type": "object", "properties": range, "additionalProperties": false}]})
            }
            false => json!({"format": "quantity", "description": description, "type": one["type"]}),
        };
        visitor.visit_str(expected.split('"').nth(1).unwrap_or_default())
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        visitor.visit_some(self)
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _: &str,
        variants: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Error> {
        *self.schema = json!({"enum": variants});
        visitor.visit_enum(variants.first().copied().unwrap_or_default().into_deserializer())
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        self.deserialize_tuple(1, visitor)
    }

    fn deserialize_tuple<V: Visitor<'de>>(
        self,
        length: usize,
        visitor: V,
    ) -> Result<V::Value, Error> {
        let mut entries = Entries::unnamed(length, &self);
        let value = visitor.visit_seq(&mut entries)?;
        let are_alike = entries.all.iter().all(|(_, own)| *own == entries.all[0].1);
        *self.schema = json!({"type": "array", "items": if are_alike { entries.all[0].1.take() } else { json!({}) }});
        Ok(value)
    }

    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        let mut entries = Entries::unnamed(2, &self);
        let value = visitor.visit_map(&mut entries)?;
        let keys =
            entries.all[0].1["enum"].as_array().into_iter().flatten().filter_map(Value::as_str);
        *self.schema = table(keys.map(|key| (key.into(), entries.all[1].1.clone())).collect());
        Ok(value)
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        name: &'static str,
        fields: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Error> {
        // A value with its place in the file is read as a structure of two offsets and itself.
        let is_spanned = name.contains("spanned");
        let path_of =
            |key: &str| if is_spanned { self.path.clone() } else { format!("{}/{key}", self.path) };
        let keys: Vec<&str> = fields
            .iter()
            .copied()
            .filter(|key| is_spanned || path_of(key) != self.omitted)
            .collect();
        let mut entries = Entries {
            all: keys.iter().map(|key| (path_of(key), Value::Null)).collect(),
            keys: &keys,
            next: 0,
            omitted: self.omitted,
        };
        let value = visitor.visit_map(&mut entries)?;
        let found = entries.all.into_iter().map(|(_, schema)| schema);
        *self.schema = match is_spanned {
            true => found.into_iter().next_back().unwrap_or_default(),
            false => table(keys.iter().map(|key| key.to_string()).zip(found).collect()),
        };
        Ok(value)
    }
}

fn table(properties: Map<String, Value>) -> Value {
    json!({"type": "object", "properties": properties, "additionalProperties": false})
}

#[cfg(test)]
mod tests {
    use crate::profiles::BUILT_IN;
    use crate::recipes::schema_of;
    use serde_json::{Value, json};

    fn assert_described(value: &Value, schema: &Value, path: &str) {
        assert!(schema.is_object(), "{path} is not in the schema");
        for (key, own) in
            value.as_object().into_iter().flatten().filter(|_| schema["format"] != "sweep")
        {
            assert_described(own, &schema["properties"][key], &format!("{path}.{key}"));
        }
        for key in schema["required"].as_array().into_iter().flatten() {
            assert!(value.get(key.as_str().unwrap()).is_some(), "{path} lacks {key}");
        }
    }

    #[test]
    fn each_key_of_each_built_in_recipe_is_in_its_schema() {
        for (path, text) in BUILT_IN.iter().filter(|(path, _)| path.starts_with("recipes/")) {
            let values: Value = toml::from_str(text).unwrap();
            assert_described(
                &values,
                &schema_of(values["recipe"].as_str().unwrap()).unwrap(),
                path,
            );
        }
        let vna = &schema_of("cold-fet").unwrap()["properties"]["vna"];
        assert_eq!(vna["required"], json!(["start", "stop", "points", "power"]));
        assert_eq!(vna["properties"]["spacing"], json!({"enum": ["linear", "log"]}));
    }
}
