//! The conditions between a level's relations, and its outer, semi and anti joins.

use histune::postgres::level::{JoinGraph, JoinKind, Link, NonInnerJoin, Set};
use pgrx::is_a;
use pgrx::pg_sys::{self, JoinType, NodeTag, RestrictInfo};

use super::scan::Scan;
use super::writer::Writer;
use crate::planner::root::{Places, Root, sides};
use crate::server::lists::items;
use crate::server::version;

/// For each class of links, the address of the planner's condition or of its class of equal expressions.
#[derive(Default)]
pub struct LinkOrigins(Vec<usize>);

impl LinkOrigins {
    /// Whether a join's condition is one of a class of links.
    pub fn has(&self, class: usize, clause: &RestrictInfo) -> bool {
        self.0
            .get(class)
            .is_some_and(|it| [clause.clause.addr(), clause.parent_ec.addr()].contains(it))
    }
}

pub fn join_graph(
    root: Root,
    places: &Places,
    writer: &Writer,
    scans: &[Scan],
) -> (JoinGraph, LinkOrigins) {
    let set_of = |is_in: fn(&Scan) -> bool| {
        scans.iter().filter(|scan| is_in(scan)).fold(0, |set, scan| set | places.one(scan.place))
    };
    let joins = unsafe { items::<pg_sys::SpecialJoinInfo>(root.info().join_info_list) };
    let joins: Vec<_> =
        joins.map(|join| (version::place_of_join(join), non_inner_join(places, join))).collect();
    // From version 16, an expression above an outer join names that join and not its sides.
    let needs = |relids: pg_sys::Relids| {
        let above = joins.iter().filter(|(place, _)| {
            place.is_some_and(|it| unsafe { pg_sys::bms_is_member(it, relids) })
        });
        above.fold(places.set(relids), |set, (_, join)| set | join.left | join.right)
    };
    // The planner keeps equalities in classes, and any other join condition with each of its relations.
    let mut clauses: Vec<_> = places
        .all()
        .flat_map(|place| unsafe { items::<RestrictInfo>(root.relation(place).joininfo) })
        .collect();
    let mut seen = std::collections::HashSet::new();
    clauses.retain(|clause| {
        !clause.pseudoconstant && !version::is_clone(clause) && seen.insert(clause.clause)
    });
    let mut links: Vec<_> = (clauses.iter().enumerate())
        .map(|(class, clause)| Link {
            tables: needs(clause.required_relids),
            class,
            sql: writer.expression(clause.clause),
            is_match: !clause.is_pushed_down,
        })
        .collect();
    let mut origins: Vec<_> = clauses.iter().map(|clause| clause.clause.addr()).collect();
    for class in root.classes() {
        links.extend(equalities(class, origins.len(), writer, needs));
        origins.push(std::ptr::from_ref(class).addr());
    }
    let joins: Vec<_> = joins.iter().map(|(_, join)| *join).collect();
    let filtered = set_of(|scan| !scan.conditions.is_empty());
    (JoinGraph::new(set_of(|_| true), filtered, &links, &joins), LinkOrigins(origins))
}

fn non_inner_join(places: &Places, join: &pg_sys::SpecialJoinInfo) -> NonInnerJoin {
    let kind = match join.jointype {
        JoinType::JOIN_FULL => JoinKind::Full,
        JoinType::JOIN_SEMI => JoinKind::Semi,
        JoinType::JOIN_ANTI => JoinKind::Anti,
        _ => JoinKind::Left,
    };
    NonInnerJoin {
        kind,
        left: places.set(join.min_lefthand),
        right: places.set(join.syn_righthand),
    }
}

fn equalities(
    members: &pg_sys::EquivalenceClass,
    class: usize,
    writer: &Writer,
    needs: impl Fn(pg_sys::Relids) -> Set,
) -> Vec<Link> {
    // Where a class has a parameter, each table is filtered by that, and the planner joins them on
    // nothing. An equality would count the key's selectivity a second time.
    let is_parameter = |side: &pg_sys::EquivalenceMember| {
        side.em_is_const && !unsafe { is_a(side.em_expr.cast(), NodeTag::T_Const) }
    };
    let columns: Vec<_> = sides(members).filter(|side| !side.em_is_const).collect();
    if sides(members).any(is_parameter) || columns.len() < 2 {
        return Vec::new();
    }
    let write = |side: &&pg_sys::EquivalenceMember| {
        (needs(side.em_relids), writer.expression(side.em_expr).filter(|_| !members.ec_broken))
    };
    let written: Vec<_> = columns.iter().map(write).collect();
    let mut links = Vec::new();
    for (at, (ours, left)) in written.iter().enumerate() {
        for (theirs, right) in written[..at].iter().filter(|(theirs, _)| theirs != ours) {
            let sql =
                left.as_ref().zip(right.as_ref()).map(|(left, right)| format!("{left} = {right}"));
            links.push(Link { tables: ours | theirs, class, sql, is_match: false });
        }
    }
    links
}
