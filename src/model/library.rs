//! The logging libraries that the option `capture` knows, and how each is sent to a run's folder.

use std::path::{Path, PathBuf};

use super::ids::RunId;
use super::json::Object;
use super::text::named_enum;

/// The key of the output that holds the parameters which a library has logged, and the one to use if a metric has that name.
pub const PARAMETER_KEYS: [&str; 2] = ["params", "logged_params"];

/// Adds logged parameters to an output.
pub fn add_parameters(output: &mut Object, parameters: &Object) {
    let key = PARAMETER_KEYS
        .into_iter()
        .find(|key| output.member(key).is_none());
    if let Some(key) = key.filter(|_| !parameters.is_empty()) {
        output.insert(key, parameters.text());
    }
}

named_enum!(
    /// A value of the option `capture`.
    Library, "library" { Mlflow = "mlflow", Wandb = "wandb" }
);

impl Library {
    /// The name that its makers use.
    pub fn title(self) -> &'static str {
        match self {
            Self::Mlflow => "MLflow",
            Self::Wandb => "W&B",
        }
    }

    /// Returns the folder that it writes to, within a run's folder.
    pub fn folder(self, run_dir: &str) -> PathBuf {
        Path::new(run_dir).join(self.name())
    }

    /// Returns the changes to a child's environment that keep the library offline and in the run's folder. `None` removes
    /// a variable.
    pub fn environment(self, run_dir: &str, run: &RunId) -> Vec<(String, Option<String>)> {
        let store = mlflow_uri(&self.folder(run_dir).to_string_lossy());
        let changes: &[(&str, Option<&str>)] = match self {
            // The file store needs no SQLAlchemy, starts faster than SQLite, and can be followed over NFS.
            Self::Mlflow => &[
                ("MLFLOW_TRACKING_URI", Some(&store)),
                ("MLFLOW_ALLOW_FILE_STORE", Some("true")),
                ("MLFLOW_DISABLE_TELEMETRY", Some("true")),
                // These name things in the user's own store.
                ("MLFLOW_EXPERIMENT_ID", None),
                ("MLFLOW_RUN_ID", None),
                ("MLFLOW_REGISTRY_URI", None),
                ("MLFLOW_WORKSPACE", None),
            ],
            Self::Wandb => &[
                ("WANDB_MODE", Some("offline")),
                ("WANDB_DIR", Some(run_dir)),
                ("WANDB_ERROR_REPORTING", Some("false")),
                // The default is 15 seconds.
                ("WANDB_X_TRANSACTION_LOG_FLUSH_INTERVAL", Some("0.2")),
                // A program may choose its own folder, as Lightning does. This marks what the run writes there.
                ("WANDB_X_SYNC_DIR_SUFFIX", Some(&run.0)),
            ],
        };
        let owned =
            |(name, value): &(&str, Option<&str>)| (name.to_string(), value.map(str::to_owned));
        changes.iter().map(owned).collect()
    }
}

/// MLflow parses even a plain path as a URI. A path is still better where it works, since Lightning saves its checkpoints
/// under a `file:` URI without decoding it.
fn mlflow_uri(path: &str) -> String {
    if !path.contains(['%', '?', '#', ';']) {
        return path.to_owned();
    }
    let encoded = |byte: u8| match byte.is_ascii_alphanumeric() || b"/._-".contains(&byte) {
        true => char::from(byte).to_string(),
        false => format!("%{byte:02X}"),
    };
    format!("file://{}", path.bytes().map(encoded).collect::<String>())
}
