//! The software and hardware that a run had. A part that exp could not find out is missing.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

/// The version of each package, by its normalized name.
pub type Packages = BTreeMap<String, String>;

/// What a run had besides its code and inputs. It is no part of a context, so it outdates nothing.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Environment {
    /// The programs that were found on `PATH`, by their names. If the command's own `PATH` or folder led to another
    /// program than exp's would have, the key is its path.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub programs: BTreeMap<String, Program>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub interpreter: Option<Interpreter>,
    /// The packages that the interpreter can import, and the other packages of its conda environment.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub packages: Option<Packages>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cpu: Option<Cpu>,
    /// All GPUs of the machine.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub gpus: Option<Vec<Gpu>>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Program {
    pub path: String,
    /// A hash of its content. An interpreter has none, since its version says more.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub hash: Option<String>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Interpreter {
    /// `python` or `pypy`.
    pub name: String,
    pub version: String,
    pub path: String,
    /// The words of the command that led to it, or its path if the command's own `PATH` or folder did.
    pub named_as: String,
    /// The folder in which its own packages are installed.
    pub site: String,
    /// The folders with packages that the command itself put on `PYTHONPATH`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub added_folders: Vec<String>,
}

impl Interpreter {
    /// Tells whether two commands asked for the same interpreter. If they did not, they differ on purpose.
    pub fn is_same_choice(&self, other: &Self) -> bool {
        self.added_folders == other.added_folders
            && (self.named_as == other.named_as || self.site == other.site)
    }
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Cpu {
    pub model: String,
    /// The number of logical processors of the machine.
    pub count: u32,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Gpu {
    /// Its number in the list of `nvidia-smi`. That can change with a reboot, and CUDA may count in another order.
    pub index: u32,
    pub uuid: String,
    pub name: String,
    pub memory_mb: Option<u64>,
    pub driver: Option<String>,
}

/// An environment as the database holds it.
pub struct StoredEnvironment {
    pub hash: String,
    pub json: String,
}

impl StoredEnvironment {
    pub fn new(environment: &Environment) -> Self {
        // It has only text, whole numbers and maps with keys of text, so this cannot fail.
        let json = serde_json::to_string(environment).unwrap_or_default();
        Self {
            hash: super::code::content_hash(json.as_bytes()),
            json,
        }
    }
}
