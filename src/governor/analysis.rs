//! What the rules made of one statement, in the governor's terms.

use std::sync::Arc;

use super::report::AdviceKind;
use crate::config::Config;
use crate::pool::{Answer, Aside, AsideError, Ask};
use crate::sql::{Scanned, Template};

pub struct Form {
    pub name: String,
    pub rules: Vec<&'static str>,
    /// With slots and runs.
    pub text: String,
    pub template: Template,
}

pub struct Declined {
    pub rule: Option<&'static str>,
    pub label: &'static str,
    pub sentence: String,
}

#[derive(Default)]
pub struct Analysis {
    pub forms: Vec<Form>,
    pub declines: Vec<Declined>,
    pub findings: Vec<(AdviceKind, String)>,
    /// It writes nothing and calls nothing volatile, so it may be run twice.
    pub repeatable: bool,
}

pub fn rule_names() -> impl Iterator<Item = &'static str> {
    std::iter::empty()
}

pub fn decline_labels() -> impl Iterator<Item = &'static str> {
    std::iter::empty()
}

impl Analysis {
    pub async fn of(_: &mut Aside<'_>, _: &Arc<Scanned>, _: &Config) -> Result<Analysis, AsideError> {
        Ok(Analysis::default())
    }

    pub fn depends_on_values(&self) -> bool {
        false
    }

    pub fn fits_values(&self, _: &Scanned) -> bool {
        true
    }

    pub fn fact_check(&self) -> Option<Ask<'_>> {
        None
    }

    pub fn facts_hold(&self, _: &Answer) -> bool {
        true
    }
}
