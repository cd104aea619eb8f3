//! The tables and conditions of one level of a query, as SQL for the daemon.

use histune::postgres::SessionClock;
use histune::proto;
use pgrx::is_a;
use pgrx::pg_sys::{self, NodeTag};

use super::root::{Root, sides};
use super::scan::Scan;
use super::writer::{Tables, Writer};
use crate::server::clock::session_clock;
use crate::server::lists::{items, members};

/// A condition on several tables.
struct Link {
    places: Vec<usize>,
    /// `None` if histune cannot be asked about it.
    sql: Option<String>,
}

pub struct Level {
    pub scans: Vec<Scan>,
    links: Vec<Link>,
    clock: SessionClock,
}

impl Level {
    pub fn new(root: Root, tables: &Tables) -> Self {
        let mut clock = session_clock();
        clock.zone.take_if(|_| !tables.values().all(|table| table.knows_zones()));
        let writer = Writer::new(root, tables, &clock);
        let scans =
            tables.iter().filter_map(|(&place, table)| Scan::new(root, &writer, place, table));
        let mut level = Self { scans: scans.collect(), links: Vec::new(), clock };
        if level.scans.len() > 1 {
            // The planner keeps equalities in classes, and any other join condition with each of its tables.
            level.links.extend(root.classes().flat_map(|class| equalities(class, &writer)));
            level.links.extend(tables.keys().flat_map(|&place| other_links(root, place, &writer)));
        }
        level
    }

    /// The inner join of some of its tables.
    pub fn query(&self, scans: &[&Scan]) -> proto::Query {
        let places: Vec<_> = scans.iter().map(|scan| scan.place).collect();
        let links = self.links_within(&places).flat_map(|link| &link.sql);
        self.select(scans, scans.iter().flat_map(|scan| &scan.conditions).chain(links))
    }

    /// Whether that holds every condition between those tables.
    pub fn is_whole(&self, places: &[usize]) -> bool {
        self.links_within(places).all(|link| link.sql.is_some())
    }

    fn links_within(&self, places: &[usize]) -> impl Iterator<Item = &Link> {
        self.links.iter().filter(|link| link.places.iter().all(|place| places.contains(place)))
    }

    pub fn select<'a>(
        &self,
        scans: &[&Scan],
        conditions: impl IntoIterator<Item = &'a String>,
    ) -> proto::Query {
        let tables: Vec<_> = scans.iter().map(|scan| &*scan.table).collect();
        let mut sql = format!("SELECT * FROM {}", tables.join(", "));
        for (at, condition) in conditions.into_iter().enumerate() {
            sql.extend([if at == 0 { " WHERE " } else { " AND " }, condition]);
        }
        self.clock.query(sql)
    }
}

fn equalities(class: &pg_sys::EquivalenceClass, writer: &Writer) -> Vec<Link> {
    // Where a class has a parameter, each table is filtered by that, and the planner joins them on
    // nothing. An equality would count the key's selectivity a second time.
    let is_parameter = |side: &pg_sys::EquivalenceMember| {
        side.em_is_const && !unsafe { is_a(side.em_expr.cast(), NodeTag::T_Const) }
    };
    let can_ask = !class.ec_broken && !sides(class).any(is_parameter);
    let written: Vec<_> = sides(class)
        .filter(|side| !side.em_is_const)
        .map(|side| {
            (
                unsafe { members(side.em_relids) },
                can_ask.then(|| writer.expression(side.em_expr)).flatten(),
            )
        })
        .collect();
    let mut links = Vec::new();
    for (at, (ours, left)) in written.iter().enumerate() {
        for (theirs, right) in written[..at].iter().filter(|(theirs, _)| theirs != ours) {
            let sql =
                left.as_ref().zip(right.as_ref()).map(|(left, right)| format!("{left} = {right}"));
            links.push(Link { places: [&ours[..], theirs].concat(), sql });
        }
    }
    links
}

/// Those of which this table is the first.
fn other_links(root: Root, place: usize, writer: &Writer) -> Vec<Link> {
    let link = |clause: &mut pg_sys::RestrictInfo| {
        let places = unsafe { members(clause.required_relids) };
        // A condition that is held back for an outer join is no part of an inner one.
        let is_plain = unsafe { pg_sys::bms_equal(clause.required_relids, clause.clause_relids) };
        let sql = || is_plain.then(|| writer.expression(clause.clause)).flatten();
        (places.first() == Some(&place) && !clause.pseudoconstant)
            .then(|| Link { sql: sql(), places })
    };
    unsafe { items(root.relation(place).joininfo) }.filter_map(link).collect()
}
