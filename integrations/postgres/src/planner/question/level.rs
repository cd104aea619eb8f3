//! Describes a level of a query, and each level below it that gives it rows.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::rc::Rc;

use histune::postgres::SessionClock;
use histune::postgres::level::{FromItem, JoinGraph};
use histune::proto;
use pgrx::is_a;
use pgrx::pg_sys::{self, NodeTag, Oid, SetOperation};

use super::access::may_read_rows;
use super::joins::{LinkOrigins, join_graph};
use super::output::{Operators, select_list, selected};
use super::scan::Scan;
use super::source::{Grounds, Source, Sources, Subquery, Tables};
use super::writer::Writer;
use crate::planner::root::{Places, Root};
use crate::server::clock::session_clock;
use crate::server::lists::cells;

/// The subqueries and branches that one question describes, which bounds its stack and its time. The daemon
/// takes a quarter as many.
const MOST_PARTS: usize = 256;

/// Describes the levels of one question.
pub struct Question<'a> {
    tables: &'a Tables,
    clock: SessionClock,
    /// What `WITH` says of each subquery, after those that it reads.
    definitions: Vec<String>,
    described: HashMap<Root, Option<Rc<Subquery>>>,
    parts: usize,
}

pub struct Level {
    pub places: Places,
    pub scans: Vec<Scan>,
    /// The branches of its UNION ALLs.
    pub branches: Vec<Scan>,
    pub graph: JoinGraph,
    pub origins: LinkOrigins,
    operators: Option<Operators>,
}

/// The tables of a level, and of the subqueries in its `FROM`, that the user may ask about.
pub fn askable_tables(root: Root) -> BTreeMap<u32, Oid> {
    let (mut tables, mut seen, mut pending) = (BTreeMap::new(), HashSet::from([root]), vec![root]);
    while let Some(root) = pending.pop() {
        for place in root.inputs() {
            tables.extend(askable(root, place).map(|table| (table.into(), table)));
            pending.extend(root.subroot(place).filter(|&below| seen.insert(below)));
        }
    }
    tables
}

fn askable(root: Root, place: usize) -> Option<Oid> {
    (root.is_table(place) && may_read_rows(root.entry(place))).then(|| root.entry(place).relid)
}

impl<'a> Question<'a> {
    pub fn new(tables: &'a Tables) -> Self {
        let mut clock = session_clock();
        clock.zone.take_if(|_| !tables.values().all(|table| table.knows_zones()));
        Self { tables, clock, definitions: Vec::new(), described: HashMap::new(), parts: 0 }
    }

    /// A relation whose place is not usable is left out.
    pub fn level(
        &mut self,
        root: Root,
        places: Places,
        is_usable: &dyn Fn(usize) -> bool,
    ) -> Level {
        self.describe(root, places, is_usable, |_| ()).0
    }

    /// A query that may read the subqueries.
    pub fn query(&self, select: String) -> proto::Query {
        match self.definitions.is_empty() {
            true => self.on_tables(select),
            false => self.on_tables(format!("WITH {} {select}", self.definitions.join(", "))),
        }
    }

    pub fn on_tables(&self, select: String) -> proto::Query {
        self.clock.query(select)
    }

    fn describe<T>(
        &mut self,
        root: Root,
        places: Places,
        is_usable: &dyn Fn(usize) -> bool,
        also: impl FnOnce(&Writer) -> T,
    ) -> (Level, T) {
        let mut branches = Vec::new();
        let usable = places.all().filter(|&place| is_usable(place));
        let sources: Sources = usable
            .filter_map(|place| Some((place, self.source(root, place, &mut branches)?)))
            .collect();
        let mut writer = Writer::new(root, sources.clone(), &self.clock);
        let scans: Vec<_> = sources
            .iter()
            .filter_map(|(&place, source)| Scan::new(root, &writer, place, source))
            .collect();
        writer.keep(|place| scans.iter().any(|scan| scan.place == place));
        let ((graph, origins), operators) =
            (join_graph(root, &places, &writer, &scans), Operators::new(root.query(), &writer));
        (Level { places, scans, branches, graph, origins, operators }, also(&writer))
    }

    /// Counts one more part, unless there are too many.
    fn take_part(&mut self) -> Option<()> {
        self.parts += 1;
        (self.parts <= MOST_PARTS).then_some(())
    }

    fn source(&mut self, root: Root, place: usize, branches: &mut Vec<Scan>) -> Option<Source> {
        if let Some(table) = askable(root, place) {
            self.tables.get(&table.into()).cloned().map(Source::Table)
        } else if root.is_union(place) {
            self.union_all(root, place, branches).map(Source::Subquery)
        } else {
            self.subquery(root.subroot(place)?).map(Source::Subquery)
        }
    }

    /// The planner has taken its branches into the level itself.
    fn union_all(
        &mut self,
        root: Root,
        place: usize,
        branches: &mut Vec<Scan>,
    ) -> Option<Rc<Subquery>> {
        let (mut sides, mut scans) = (Vec::new(), Vec::new());
        for branch in root.children(place) {
            self.take_part()?;
            let source = self.source(root, branch, branches)?;
            let writer = Writer::new(root, [(branch, source.clone())].into(), &self.clock);
            let scan = Scan::new(root, &writer, branch, &source)?;
            let values = unsafe { cells(root.link_to_parent(branch).translated_vars) };
            let (list, columns) =
                select_list(&writer, values.iter().map(|it| unsafe { it.ptr_value.cast() }));
            let from = JoinGraph::default().from_and_where(&[scan.item(0)]);
            sides.push((format!("SELECT {list} {from}"), columns, scan.grounds.clone()));
            scans.push(scan);
        }
        branches.extend(scans);
        self.combine("UNION ALL", sides)
    }

    fn subquery(&mut self, root: Root) -> Option<Rc<Subquery>> {
        if let Some(known) = self.described.get(&root) {
            return known.clone();
        }
        self.take_part()?;
        let query = root.query();
        let subquery = match query.setOperations {
            _ if query.commandType != pg_sys::CmdType::CMD_SELECT || root.info().hasRecursion => {
                None
            }
            operation if operation.is_null() => self.select(root),
            operation => self.set_operation(root, operation),
        };
        self.described.insert(root, subquery.clone());
        subquery
    }

    fn select(&mut self, root: Root) -> Option<Rc<Subquery>> {
        let listed = |writer: &Writer| select_list(writer, selected(root.query()));
        let (level, (list, columns)) = self.describe(root, Places::new(root)?, &|_| true, listed);
        let Operators { distinct, group_by, having, .. } =
            level.operators.as_ref().filter(|_| !level.scans.is_empty())?;
        let sql =
            format!("SELECT {distinct}{list} {} {group_by}{having}", level.joined_rows(Vec::new()));
        Some(self.define(&sql, columns, level.scans.iter().map(|scan| &scan.grounds).collect()))
    }

    fn set_operation(&mut self, root: Root, node: *mut pg_sys::Node) -> Option<Rc<Subquery>> {
        // SAFETY: a node of the tree is a leaf or an operation.
        if unsafe { is_a(node, NodeTag::T_RangeTblRef) } {
            return self.subquery(
                root.subroot(unsafe { (*node.cast::<pg_sys::RangeTblRef>()).rtindex } as usize)?,
            );
        }
        self.take_part()?;
        let operation = unsafe { &*node.cast::<pg_sys::SetOperationStmt>() };
        let mut sides = Vec::new();
        for side in [operation.larg, operation.rarg] {
            let side = self
                .set_operation(root, side)
                .filter(|it| operation.all || !it.columns.contains(&false))?;
            sides.push((
                format!("SELECT * FROM {}", side.name),
                side.columns.clone(),
                side.grounds.clone(),
            ));
        }
        let word = match operation.op {
            SetOperation::SETOP_INTERSECT => "INTERSECT",
            SetOperation::SETOP_EXCEPT => "EXCEPT",
            _ => "UNION",
        };
        self.combine(&format!("{word}{}", if operation.all { " ALL" } else { "" }), sides)
    }

    fn combine(
        &mut self,
        operator: &str,
        sides: Vec<(String, Vec<bool>, Grounds)>,
    ) -> Option<Rc<Subquery>> {
        let columns = (0..sides.first()?.1.len())
            .map(|at| sides.iter().all(|side| side.1.get(at) == Some(&true)));
        let selects: Vec<_> = sides.iter().map(|side| &*side.0).collect();
        Some(self.define(
            &selects.join(&format!(" {operator} ")),
            columns.collect(),
            sides.iter().map(|side| &side.2).collect(),
        ))
    }

    fn define(&mut self, sql: &str, columns: Vec<bool>, grounds: Grounds) -> Rc<Subquery> {
        // No table is likely to have such a name.
        let name = format!("\"subquery {}\"", self.definitions.len() + 1);
        self.definitions.push(format!("{name} AS ({sql})"));
        Rc::new(Subquery { name, columns, grounds })
    }
}

impl Level {
    /// Its relations as they are joined, and some others that are joined to nothing.
    pub fn joined_rows<'a>(&'a self, mut others: Vec<FromItem<'a>>) -> String {
        others.extend(self.scans.iter().map(|scan| scan.item(self.places.one(scan.place))));
        self.graph.from_and_where(&others)
    }

    /// A query for the groups that GROUP BY makes of those rows, or else DISTINCT.
    pub fn groups(&self) -> Option<String> {
        let Operators { distinct, group_by, has_keys, .. } = self.operators.as_ref()?;
        let distinct = if group_by.is_empty() { distinct } else { "" };
        has_keys.then(|| format!("SELECT {distinct}1 {} {group_by}", self.joined_rows(Vec::new())))
    }

    /// A query for those that pass HAVING.
    pub fn kept_groups(&self) -> Option<String> {
        let operators =
            self.operators.as_ref().filter(|it| it.has_whole_having && !it.having.is_empty())?;
        Some(self.groups()? + &operators.having)
    }
}
