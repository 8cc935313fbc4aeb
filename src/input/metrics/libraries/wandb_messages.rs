//! The messages of a `.wandb` file. They have only the fields that exp reads, under the numbers of W&B's `.proto` files.

use prost::Message;

#[derive(Message)]
pub struct WandbRecord {
    #[prost(message, optional, tag = "2")]
    pub history: Option<HistoryRow>,
    #[prost(message, optional, tag = "3")]
    pub summary: Option<KeyChanges>,
    #[prost(message, optional, tag = "5")]
    pub config: Option<KeyChanges>,
    #[prost(message, optional, tag = "12")]
    pub metric: Option<MetricDefinition>,
    #[prost(message, optional, tag = "17")]
    pub run: Option<RunStart>,
    #[prost(bytes = "vec", optional, tag = "18")]
    pub exit: Option<Vec<u8>>,
}

#[derive(Message)]
pub struct HistoryRow {
    #[prost(message, repeated, tag = "1")]
    pub items: Vec<KeyItem>,
}

/// Changes to the summary or to the config.
#[derive(Message)]
pub struct KeyChanges {
    #[prost(message, repeated, tag = "1")]
    pub updates: Vec<KeyItem>,
    #[prost(message, repeated, tag = "2")]
    pub removals: Vec<KeyItem>,
}

/// A key with its value. History, summary and config agree on the numbers that they share.
#[derive(Message)]
pub struct KeyItem {
    #[prost(string, tag = "1")]
    pub key: String,
    #[prost(string, repeated, tag = "2")]
    pub nested_key: Vec<String>,
    /// In a summary, this is 1 for a copy from the history. In the history, any value means null.
    #[prost(int32, optional, tag = "3")]
    pub mark: Option<i32>,
    #[prost(bool, optional, tag = "4")]
    pub boolean: Option<bool>,
    #[prost(sint64, optional, tag = "5")]
    pub integer: Option<i64>,
    #[prost(double, optional, tag = "6")]
    pub number: Option<f64>,
    #[prost(string, optional, tag = "7")]
    pub text: Option<String>,
    #[prost(string, optional, tag = "8")]
    pub json: Option<String>,
    #[prost(string, tag = "16")]
    pub value_json: String,
}

/// What `define_metric` sends.
#[derive(Message)]
pub struct MetricDefinition {
    #[prost(string, tag = "2")]
    pub glob: String,
    #[prost(string, tag = "4")]
    pub step_metric: String,
}

#[derive(Message)]
pub struct RunStart {
    #[prost(message, optional, tag = "4")]
    pub config: Option<KeyChanges>,
    #[prost(message, optional, tag = "17")]
    pub time: Option<StartTime>,
}

#[derive(Message)]
pub struct StartTime {
    #[prost(int64, tag = "1")]
    pub seconds: i64,
    #[prost(int32, tag = "2")]
    pub nanos: i32,
}
