//! Writes Parquet a row group at a time, and hands over the bytes as they are ready.

use std::sync::Arc;

use annalist_events::Time;
use parquet::{
    basic::Compression,
    data_type::{BoolType, ByteArray, ByteArrayType, Int64Type},
    errors::Result,
    file::{properties::WriterProperties, writer::SerializedFileWriter},
    schema::parser::parse_message_type,
};

use super::record::{Cell, Kind};

/// About how much memory a row group may take before it is written.
const GROUP_BYTES: usize = 16 << 20;

struct Column {
    kind: Kind,
    /// Parquet's definition levels: 1 for each row that has a value.
    present: Vec<i16>,
    numbers: Vec<i64>,
    texts: Vec<ByteArray>,
}

pub struct Parquet {
    writer: SerializedFileWriter<Vec<u8>>,
    columns: Vec<Column>,
    held_bytes: usize,
}

impl Parquet {
    pub fn new(columns: &[(&str, Kind)]) -> Result<Self> {
        let field = |(name, kind): &(&str, Kind)| match kind {
            Kind::Count => format!("OPTIONAL INT64 {name};"),
            Kind::Flag => format!("OPTIONAL BOOLEAN {name};"),
            Kind::Time => format!("OPTIONAL INT64 {name} (TIMESTAMP(MICROS, true));"),
            Kind::Text => format!("OPTIONAL BYTE_ARRAY {name} (STRING);"),
        };
        let schema =
            parse_message_type(&format!("message annalist {{ {} }}", String::from_iter(columns.iter().map(field))))?;
        let properties = WriterProperties::builder().set_compression(Compression::SNAPPY).build();
        let column = |&(_, kind): &(&str, Kind)| Column { kind, present: vec![], numbers: vec![], texts: vec![] };
        Ok(Self {
            writer: SerializedFileWriter::new(Vec::new(), Arc::new(schema), Arc::new(properties))?,
            columns: columns.iter().map(column).collect(),
            held_bytes: 0,
        })
    }

    pub fn push(&mut self, cells: Vec<Cell>) -> Result<()> {
        for (column, cell) in self.columns.iter_mut().zip(cells) {
            column.present.push(i16::from(!matches!(cell, Cell::Empty)));
            self.held_bytes += size_of::<ByteArray>();
            match cell {
                Cell::Count(count) => column.numbers.push(count.cast_signed()),
                Cell::Text(time) if column.kind == Kind::Time => {
                    let time =
                        time.parse::<Time>().map_err(|error| parquet::errors::ParquetError::External(error.into()))?;
                    column.numbers.push(time.timestamp_micros());
                }
                Cell::Text(text) => {
                    self.held_bytes += text.len();
                    column.texts.push(text.into_owned().into_bytes().into());
                }
                Cell::Flag(flag) => column.numbers.push(flag.into()),
                Cell::Empty => {}
            }
        }
        if self.held_bytes >= GROUP_BYTES { self.write_group() } else { Ok(()) }
    }

    fn write_group(&mut self) -> Result<()> {
        let mut group = self.writer.next_row_group()?;
        for Column { kind, present, numbers, texts } in &mut self.columns {
            let Some(mut writer) = group.next_column()? else { break };
            match kind {
                Kind::Text => writer.typed::<ByteArrayType>().write_batch(texts, Some(present), None)?,
                Kind::Flag => {
                    let flags: Vec<bool> = numbers.iter().map(|number| *number != 0).collect();
                    writer.typed::<BoolType>().write_batch(&flags, Some(present), None)?
                }
                Kind::Count | Kind::Time => writer.typed::<Int64Type>().write_batch(numbers, Some(present), None)?,
            };
            writer.close()?;
            present.clear();
            numbers.clear();
            texts.clear();
        }
        self.held_bytes = 0;
        group.close().map(drop)
    }

    pub fn take_bytes(&mut self) -> Vec<u8> {
        std::mem::take(self.writer.inner_mut())
    }

    pub fn finish(mut self) -> Result<Vec<u8>> {
        if self.held_bytes > 0 {
            self.write_group()?;
        }
        self.writer.into_inner()
    }
}
