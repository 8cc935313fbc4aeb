//! Adds the variable `rev` to a call's points, and checks its values out.

use std::collections::hash_map::Entry;
use std::rc::Rc;

use indexmap::IndexMap;

use super::call::Call;
use crate::code::revisions::content::revision_of;
use crate::code::revisions::{Checkout, Checkouts};
use crate::model::error::{Result, refuse};
use crate::model::experiment::{Role, Variable, VariableOrigin};
use crate::model::point::{Point, REV, Value};
use crate::model::space::{Space, distinct};

impl Call<'_> {
    /// Returns the values that the option `revisions` gives the variable `rev`.
    pub(super) fn revision_values(&self) -> Vec<Value> {
        distinct(
            self.options
                .revisions
                .iter()
                .map(|name| Value::text(name))
                .collect(),
        )
    }

    /// Combines every point of a space with every revision. `is_given` is false for the points of the stored plan, whose
    /// revisions these replace.
    pub(super) fn with_revisions(&self, space: Space, is_given: bool) -> Result<Space> {
        if self.options.revisions.is_empty() {
            return Ok(space);
        }
        let controls = self.store.variables(&self.experiment.id)?.controls();
        if (is_given && space.names().contains(REV)) || controls.get(REV).is_some() {
            refuse!("'revisions' sets the variable 'rev', which the points already have");
        }
        let axis = Space::Axis {
            name: REV.into(),
            values: self.revision_values(),
        };
        Ok(Space::Product(vec![space.without(REV), axis]))
    }

    /// Gives the point of `e:run` its revision.
    pub(super) fn add_revision(&self, point: &mut Point) -> Result<()> {
        match (&self.revision_values()[..], point.get(REV)) {
            ([], _) => {}
            ([only], None) => point.0.push((REV.into(), only.clone())),
            (all, Some(own)) if all.iter().any(|name| name.text == own.text) => {}
            _ => refuse!(
                "e:run runs one point; give one of 'revisions', or name one of them as 'rev' in 'vars'"
            ),
        }
        Ok(())
    }

    /// Makes `rev` an independent of the experiment, within the caller's transaction.
    pub(super) fn declare_revisions(&self) -> Result<()> {
        let variable = Variable {
            name: REV.into(),
            role: Role::Independent,
            origin: VariableOrigin::Sweep,
            values: self.revision_values(),
        };
        match variable.values.is_empty() {
            true => Ok(()),
            false => self.store.save_variable(&self.experiment.id, &variable),
        }
    }

    /// Tells whether the values of `rev` in a space are revisions. In an experiment that has had revisions they always
    /// are. Otherwise a call that leaves the option out would run the working tree under each of their names.
    pub(super) fn has_revisions(&self, space: &Space) -> Result<bool> {
        if !self.options.revisions.is_empty() || !space.names().contains(REV) {
            return Ok(!self.options.revisions.is_empty());
        }
        let inputs = self.store.inputs(&self.experiment.id)?;
        Ok(inputs.iter().any(|(path, ..)| revision_of(path).is_some()))
    }

    /// Checks out the revisions of a space. A process does that once for each, so all its calls see the same snapshot.
    pub(super) fn check_out(&self, space: &Space) -> Result<Option<Rc<Checkouts>>> {
        if !self.has_revisions(space)? {
            return Ok(None);
        }
        let (session, id) = (self.session, &self.experiment.id);
        let steps = (0..=self.options.stages.len()).map(|step| self.options.of_step(step));
        let inputs: Vec<&String> = steps
            .flat_map(|step| step.inputs.iter().chain(&step.fill))
            .collect();
        let in_space = space.values().swap_remove(REV).unwrap_or_default();
        let mut by_name = IndexMap::new();
        for name in self
            .revision_values()
            .into_iter()
            .chain(in_space)
            .map(|value| value.text)
        {
            let checkout = match session
                .checkouts
                .borrow_mut()
                .entry(format!("{id} {name} {inputs:?}"))
            {
                Entry::Occupied(known) => known.get().clone(),
                Entry::Vacant(new) => {
                    let checkout = Checkout::open(
                        self.store.path(),
                        id,
                        &name,
                        &inputs,
                        session.mode.dry_run,
                    )?;
                    new.insert(checkout.into()).clone()
                }
            };
            session
                .ledgers
                .hashes
                .set_revision(&name, checkout.content.hash.clone());
            by_name.insert(name, checkout);
        }
        Ok(Some(Checkouts::new(by_name)?.into()))
    }
}
