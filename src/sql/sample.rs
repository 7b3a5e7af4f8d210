//! Cuts a statement's runs down to the few elements that settle their types.
//!
//! Postgres runs out of stack on some long lists. The sample has the same result columns and parameter types
//! as the whole statement, and Postgres can always describe it.

use bytes::Bytes;
use foldhash::{HashMap, HashMapExt};

use super::render::Writer;
use super::{Classes, Parameter, Run, Scanned, SlotId, Template};

#[derive(Clone, Debug)]
pub struct Sample {
    pub sql: Bytes,
    /// The declared types of the sample's parameters.
    pub declared_types: Vec<u32>,
    /// For each of the client's parameters, the one of the sample's that has the same type.
    stand_ins: Vec<usize>,
}

impl Sample {
    /// The types of all the client's parameters, from those that Postgres reports for the sample's.
    pub fn client_types(&self, described: &[u32]) -> Option<Vec<u32>> {
        self.stand_ins.iter().map(|&index| described.get(index).copied()).collect()
    }
}

impl Scanned {
    /// `None` when the statement uses more parameters than it was given.
    pub fn sample(&self) -> Option<Sample> {
        let mut alike: Vec<usize> = (0..self.arguments.len()).collect();
        let mut chosen = Vec::new();
        for run in &self.runs {
            chosen.push(self.choose_elements(run, &mut alike)?);
        }
        // A parameter outside runs, or in a chosen element, stays even if it also stands in a dropped one.
        let mut survives: Vec<bool> =
            alike.iter().enumerate().map(|(index, &alike)| index == alike).collect();
        self.each_kept_parameter(&chosen, |index| {
            survives.get_mut(index).into_iter().for_each(|kept| *kept = true)
        });

        let template = Template::compile(&self.skeleton, self).ok()?;
        let rendered = Writer::new(self, Some(survives), Some(&chosen)).finish(&template).ok()?;
        let (mut places, mut declared_types) = (vec![None; alike.len()], Vec::new());
        for parameter in rendered.parameters? {
            let Parameter::Client(index) = parameter else { return None };
            places[index] = Some(declared_types.len());
            declared_types.push(self.arguments[index].type_oid);
        }
        let stand_ins = places.iter().zip(&alike).map(|(place, &alike)| place.or(places[alike]));
        Some(Sample { sql: rendered.sql, declared_types, stand_ins: stand_ins.collect::<Option<_>>()? })
    }

    /// Chooses the first two elements, and each that mixes classes and declared types in a new way. Points the
    /// parameters of the others at those of the element like them.
    fn choose_elements(&self, run: &Run, alike: &mut [usize]) -> Option<Vec<bool>> {
        let mut first_of_kind = vec![HashMap::new(); run.variants.len()];
        let mut kind = Vec::new();
        let mut passed = vec![0; run.variants.len()];
        let mut chosen = Vec::with_capacity(run.layout.len());
        for &variant in &run.layout {
            let variant = usize::from(variant);
            let slots = || run.variants[variant].clone().filter_map(|id| self.slot(SlotId(id)));
            let values = |place: usize| slots().map(move |slot| slot.values[place]);
            let place = passed[variant];
            passed[variant] += 1;
            kind.clear();
            kind.extend(
                values(place).map(|value| (value.class, self.argument(value).map(|bound| bound.type_oid))),
            );
            let is_reused = kind.iter().any(|(class, _)| class.contains(Classes::REUSED));
            let known = first_of_kind[variant].get(&kind).copied();
            let first = known.unwrap_or_else(|| *first_of_kind[variant].entry(kind.clone()).or_insert(place));
            let keep = first == place || chosen.len() < 2 || is_reused;
            chosen.push(keep);
            for (value, first) in values(place).zip(values(first)).filter(|_| !keep) {
                if let Some((index, first)) = self.parameter_index(value).zip(self.parameter_index(first)) {
                    *alike.get_mut(index)? = Some(first).filter(|&first| first < self.arguments.len())?;
                }
            }
        }
        Some(chosen)
    }

    fn each_kept_parameter(&self, chosen: &[Vec<bool>], mut visit: impl FnMut(usize)) {
        let plain = self.slots.iter().filter(|slot| slot.run.is_none()).flat_map(|slot| &slot.values);
        plain.filter_map(|&value| self.parameter_index(value)).for_each(&mut visit);
        for (run, chosen) in self.runs.iter().zip(chosen) {
            for (variant, slots) in run.variants.iter().enumerate() {
                for slot in slots.clone().filter_map(|id| self.slot(SlotId(id))) {
                    let kept = run.layout.iter().zip(chosen).filter(|(of, _)| usize::from(**of) == variant);
                    let values = slot.values.iter().zip(kept).filter(|(_, (_, kept))| **kept);
                    values.filter_map(|(&value, _)| self.parameter_index(value)).for_each(&mut visit);
                }
            }
        }
    }
}
