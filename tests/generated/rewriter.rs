//! The proxy's own scanner, parser, catalog and rules, with the catalog read once for a schema.

use bytes::Bytes;
use pghoist::internals::catalog;
use pghoist::internals::config::Config;
use pghoist::internals::pool::{Backend, dial::Dialer};
use pghoist::internals::rewrite::{
    Catalog, Form, Needs, Options, Outcome, is_candidate, rewrite, rule_names,
};
use pghoist::internals::sql::{Argument, Dialect, Parameter, Scanned, parse, scan};

use crate::grammar::{BIG_LIST, Statement};
use crate::schema::NAMESPACE;
use crate::spelling::Sent;
use crate::support::Endpoint;

pub struct Rewriter {
    backend: Backend,
    options: Options,
    /// All that any statement so far has needed.
    needs: Needs,
    catalog: Option<Catalog>,
}

impl Rewriter {
    pub async fn connect(database: &Endpoint, rules: &[&str]) -> Self {
        let config = Config::new(database.url().parse().unwrap());
        let dialer = Dialer::new(&config).unwrap();
        let search_path = [(Bytes::from("search_path"), Bytes::from(NAMESPACE))];
        let dialed =
            dialer.dial(&database.database, &database.user, dialer.own_credential(), &search_path).await;
        let backend = Backend::new(dialed.unwrap());
        let disabled_rules = rule_names().filter(|rule| !rules.contains(rule)).map(str::to_owned).collect();
        let options = Options { disabled_rules, ..Options::new(&config) };
        Self { backend, options, needs: Needs::default(), catalog: None }
    }

    pub fn forget_catalog(&mut self) {
        self.catalog = None;
    }

    /// The outcome that the proxy would use for the statement: the earlier execution's, where that serves.
    pub async fn examine(&mut self, statement: &Statement) -> (Scanned, Outcome) {
        let scanned = scan_sent(&statement.sent);
        if let Some(earlier) =
            statement.earlier.as_ref().map(scan_sent).filter(|earlier| earlier.key() == scanned.key())
        {
            let cached = self.outcome(&earlier).await;
            if cached.conditions.hold(&scanned) {
                return (scanned, cached);
            }
        }
        let outcome = self.outcome(&scanned).await;
        (scanned, outcome)
    }

    async fn outcome(&mut self, scanned: &Scanned) -> Outcome {
        let tree = match parse(scanned.skeleton(), self.options.max_nesting) {
            Ok(tree) if is_candidate(&tree, scanned) => tree,
            Ok(_) => return Outcome::default(),
            Err(error) => return Outcome::declined(error.into()),
        };
        if self.needs_more(Needs::of(&tree, scanned)) || self.catalog.is_none() {
            let mut aside = self.backend.aside();
            self.catalog = catalog::load(&mut aside, &self.needs, &[]).await.unwrap().catalog.ok();
            aside.finish().await.unwrap();
        }
        rewrite(&tree, self.catalog.as_ref().expect("a settled catalog"), scanned, &self.options)
    }

    fn needs_more(&mut self, needs: Needs) -> bool {
        fn add<T: PartialEq>(known: &mut Vec<T>, mut wanted: Vec<T>) -> bool {
            wanted.retain(|item| !known.contains(item));
            let grows = !wanted.is_empty();
            known.extend(wanted);
            grows
        }
        let Needs { tables, functions, operators, type_names, type_oids } = needs;
        add(&mut self.needs.tables, tables)
            | add(&mut self.needs.functions, functions)
            | add(&mut self.needs.operators, operators)
            | add(&mut self.needs.type_names, type_names)
            | add(&mut self.needs.type_oids, type_oids)
    }
}

fn scan_sent(sent: &Sent) -> Scanned {
    let scanned = scan(sent.sql.clone().into(), Dialect::default(), BIG_LIST, sent.parameters.clone());
    scanned.unwrap_or_else(|error| panic!("cannot scan {}: {error}", sent.sql))
}

/// As the proxy sends it: each parameter keeps the type that it has in the original.
/// `None` if this execution's values do not fit the form.
pub fn render(form: &Form, scanned: &Scanned, original_types: &[u32]) -> Option<Sent> {
    let rendered = form.template.render(scanned).ok()?;
    let all = || (0..scanned.arguments().len()).map(Parameter::Client).collect();
    let parameters = rendered.parameters.unwrap_or_else(all).into_iter().map(|parameter| match parameter {
        Parameter::Client(index) => {
            let argument = scanned.arguments()[index].clone();
            Argument { type_oid: original_types.get(index).copied().unwrap_or(argument.type_oid), ..argument }
        }
        Parameter::Array(array) => Argument { type_oid: 0, ..array },
    });
    Some(Sent { sql: String::from_utf8(rendered.sql.to_vec()).unwrap(), parameters: parameters.collect() })
}
