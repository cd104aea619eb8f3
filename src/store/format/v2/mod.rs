//! Format 2: the messages that are written today, generated from the `.proto` files here.

#![allow(clippy::large_enum_variant)]

include!(concat!(env!("OUT_DIR"), "/histune.store.v2.rs"));

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use prost::Message;
    use prost_types::{DescriptorProto, EnumDescriptorProto, FileDescriptorSet};

    fn list_values(scope: &str, all: &[EnumDescriptorProto], lines: &mut BTreeSet<String>) {
        for of in all {
            let line = |value: &prost_types::EnumValueDescriptorProto| {
                format!("{scope}{}.{} = {}", of.name(), value.name(), value.number())
            };
            lines.extend(of.value.iter().map(line));
        }
    }

    fn list_fields(scope: &str, all: &[DescriptorProto], lines: &mut BTreeSet<String>) {
        for message in all {
            let scope = format!("{scope}{}.", message.name());
            for field in &message.field {
                let kind = match field.type_name().strip_prefix(".histune.store.v2.") {
                    Some(named) => named.to_owned(),
                    None => format!("{:?}", field.r#type()).to_lowercase(),
                };
                let label = match (field.oneof_index, field.label()) {
                    (Some(_), _) => "optional ",
                    (_, prost_types::field_descriptor_proto::Label::Repeated) => "repeated ",
                    _ => "",
                };
                lines.insert(format!(
                    "{scope}{} = {}: {label}{kind}",
                    field.name(),
                    field.number()
                ));
            }
            list_fields(&scope, &message.nested_type, lines);
            list_values(&scope, &message.enum_type, lines);
        }
    }

    #[test]
    fn no_field_changes_its_number_or_its_type() {
        let descriptors = include_bytes!(concat!(env!("OUT_DIR"), "/store.bin"));
        let mut now = BTreeSet::new();
        for file in FileDescriptorSet::decode(&descriptors[..]).unwrap().file {
            list_fields("", &file.message_type, &mut now);
            list_values("", &file.enum_type, &mut now);
        }
        let listed: BTreeSet<_> = include_str!("fields.txt").lines().map(String::from).collect();
        let lacking = |a: &BTreeSet<String>, b| Vec::from_iter(a.difference(b).cloned()).join("\n");
        let (changed, added) = (lacking(&listed, &now), lacking(&now, &listed));
        assert!(changed.is_empty(), "stores hold these fields, so they must stay:\n{changed}");
        assert!(added.is_empty(), "add these lines to fields.txt:\n{added}");
    }
}
