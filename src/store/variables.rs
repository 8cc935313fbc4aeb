//! This module stores the variables that an experiment declares.

use std::borrow::Borrow;
use std::cell::RefCell;
use std::collections::HashMap;
use std::rc::Rc;

use rusqlite::{Row, params};
use xxhash_rust::xxh3::{xxh3_64, xxh3_128_with_seed};

use super::columns::Json;
use super::{SqlResult, Store};
use crate::model::error::Result;
use crate::model::experiment::{DeclaredVariables, Role, Variable, VariableOrigin, split_list};
use crate::model::ids::{self, ExperimentId};
use crate::model::point::Value;

/// The values of a variable are remembered if there are this many. Fewer are quick to parse, and more take much memory.
const REMEMBERED_LENGTHS: std::ops::Range<usize> = 8..50_000;

/// The values of a variable, after the hash of the columns that hold them.
type ParsedValues = (u128, Vec<Value>);

thread_local! {
    /// The values that were last read or written under each name. A call of a script reads the variables several times,
    /// and a loop of calls makes them ever longer.
    static PARSED: RefCell<HashMap<Rc<str>, ParsedValues>> = RefCell::default();
}

fn hash_of_columns(role: Role, list: &[u8], typed: &[u8]) -> u128 {
    xxh3_128_with_seed(typed, xxh3_64(list) ^ role as u64)
}

fn remember(variable: &Variable, hash: u128) {
    if REMEMBERED_LENGTHS.contains(&variable.values.len()) {
        let parsed = (hash, variable.values.clone());
        PARSED.with_borrow_mut(|all| all.insert(variable.name.clone(), parsed));
    }
}

fn variable(row: &Row) -> SqlResult<Variable> {
    let mut variable = Variable {
        name: row.get::<_, String>(0)?.into(),
        role: row.get(1)?,
        origin: row.get::<_, Option<_>>(4)?.unwrap_or(VariableOrigin::User),
        values: Vec::new(),
    };
    let bytes = |column: usize| row.get_ref(column).ok()?.as_bytes().ok();
    let hash =
        (bytes(2).zip(bytes(3))).map(|(list, typed)| hash_of_columns(variable.role, list, typed));
    let remembered = PARSED.with_borrow(|all| {
        let (own_hash, values) = all.get(&variable.name)?;
        (Some(*own_hash) == hash).then(|| values.clone())
    });
    if let Some(values) = remembered {
        return Ok(Variable { values, ..variable });
    }
    let (list, typed): (Option<String>, Option<Json<_>>) = (row.get(2)?, row.get(3)?);
    variable.values = typed.map(|Json(values)| values).unwrap_or_default();
    // If the two columns disagree, `val_list` wins, because exp 0.1.2 and users' own SQL update only that one.
    if let Some(list) = list.filter(|list| variable.values.is_empty() || *list != variable.list()) {
        variable.values = if variable.role == Role::Control {
            vec![Value::text(&list)]
        } else {
            split_list(&list)
        };
    }
    hash.into_iter().for_each(|hash| remember(&variable, hash));
    Ok(variable)
}

/// A variable in the form of its columns. This takes far less memory than its values do.
pub struct EncodedVariable {
    name: Rc<str>,
    role: Role,
    origin: VariableOrigin,
    list: String,
    /// The values with their types, as JSON.
    typed: String,
}

impl EncodedVariable {
    pub fn new(
        name: &str,
        role: Role,
        origin: VariableOrigin,
        values: impl IntoIterator<Item = impl Borrow<Value>>,
    ) -> Result<Self> {
        let (mut list, mut typed) = (String::new(), vec![b'[']);
        for (at, value) in values.into_iter().enumerate() {
            let value: &Value = value.borrow();
            if at > 0 {
                list.push(',');
                typed.push(b',');
            }
            role.append_to_list(&mut list, &value.text);
            serde_json::to_writer(&mut typed, value)?;
        }
        typed.push(b']');
        Ok(Self {
            name: name.into(),
            role,
            origin,
            list,
            typed: String::from_utf8(typed).unwrap_or_default(),
        })
    }
}

impl Store {
    /// Loads an experiment's variables in the order of their first declaration.
    pub fn variables(&self, id: &ExperimentId) -> Result<DeclaredVariables> {
        let sql = "SELECT name, role, val_list, typed_values, origin FROM variables WHERE exp_id = ? ORDER BY rowid";
        self.all(sql, [id], variable).map(DeclaredVariables)
    }

    /// Tells whether the user or a sweep has declared an independent, as opposed to a template or an import.
    pub fn has_own_independents(&self, id: &ExperimentId) -> Result<bool> {
        let sql = "SELECT 1 FROM variables WHERE exp_id = ? AND role = ? AND origin IS NOT ?";
        let found = self.first(
            sql,
            params![id, Role::Independent, VariableOrigin::Template],
            |_| Ok(()),
        )?;
        Ok(found.is_some())
    }

    /// Lists the distinct values that a variable has in an experiment's runs, in the order of their first use.
    pub fn values_in_runs(&self, id: &ExperimentId, name: &str) -> Result<Vec<String>> {
        let sql =
            "SELECT value FROM runs CROSS JOIN run_variables ON run_id = runs.id AND var_name = ?2
                   WHERE exp_id = ?1 AND stage IS NULL GROUP BY value ORDER BY min(runs.rowid)";
        self.all(sql, params![id, name], |row| row.get(0))
    }

    pub fn save_variable(&self, id: &ExperimentId, variable: &Variable) -> Result<()> {
        let Variable {
            name,
            role,
            origin,
            values,
        } = variable;
        let encoded = EncodedVariable::new(name, *role, *origin, values)?;
        let hash = hash_of_columns(*role, encoded.list.as_bytes(), encoded.typed.as_bytes());
        remember(variable, hash);
        self.save_encoded_variable(id, &encoded)
    }

    pub fn save_encoded_variable(
        &self,
        id: &ExperimentId,
        variable: &EncodedVariable,
    ) -> Result<()> {
        let EncodedVariable {
            name,
            role,
            origin,
            list,
            typed,
        } = variable;
        let sql = "INSERT INTO variables (id, exp_id, name, role, val_list, typed_values, origin)
                   VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7)
                   ON CONFLICT (exp_id, name) DO UPDATE SET role = ?4, val_list = ?5, typed_values = ?6, origin = ?7";
        self.execute(
            sql,
            params![ids::fresh(), id, name, role, list, typed, origin],
        )
        .map(drop)
    }

    pub fn delete_variable(&self, id: &ExperimentId, name: &str) -> Result<()> {
        self.execute(
            "DELETE FROM variables WHERE exp_id = ? AND name = ?",
            params![id, name],
        )
        .map(drop)
    }
}
