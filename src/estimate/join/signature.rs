//! The digests by which feedback knows a join, whatever the order and the aliases of its tables.
//!
//! They are stored, so none may change. Each comes as a pair: of the shape, and of the exact query. A column
//! goes by its number in its table's lineage.

use smallvec::SmallVec;

use crate::estimate::bind::{Attr, Inputs, members};
use crate::estimate::context::Context;
use crate::query::Predicate;
use crate::types::{ValueSet, digest};

/// One filtered input, before its neighbours are looked at.
#[derive(Debug)]
pub struct Label {
    pub digests: [u64; 2],
    /// The column and the form of each condition.
    pub filters: SmallVec<[u64; 6]>,
}

impl Label {
    pub fn new(context: &Context, input: usize, filter: &Predicate) -> Self {
        let (table, input) = (context.table(input), &context.inputs[input]);
        let (own, filter) = (|| [table.digest(); 2], table.lineage.numbered(filter));
        let derivation = input.derivation.as_ref().map(|count| &count.signature);
        let [shape, exact] = derivation.map_or_else(own, |signature| {
            [signature.shape, signature.exact].map(|own| digest(&(own, input.contents)))
        });
        let mut filters: SmallVec<_> =
            derivation.iter().flat_map(|signature| &signature.filters).copied().collect();
        filter.each_leaf(&mut |leaf| match leaf {
            Predicate::Within(number, set) if *set != ValueSet::not_null() => {
                filters.push(digest(&(shape, number, table.form_of(*number, set))))
            }
            Predicate::Opaque(term) => {
                filters.push(digest(&(shape, term.expr.without_constants())))
            }
            _ => {}
        });
        Self { digests: [shape, digest(&(exact, filter))], filters }
    }
}

/// Mixes the labels of each input's neighbours into its own, and returns the digests of all together.
/// This is colour refinement (Weisfeiler and Leman): each round lets a label see one join further.
pub fn refine_colours(
    labels: &mut [[u64; 2]],
    inputs: Inputs,
    classes: &[SmallVec<[Attr; 4]>],
) -> [u64; 2] {
    const ROUNDS: usize = 3;
    // The members of each class, by their labels. These lists are large to move, so they are used again.
    let mut labelled = vec![SmallVec::<[(u64, usize); 4]>::new(); classes.len()];
    [0, 1].map(|side| {
        for _ in 0..ROUNDS {
            for (class, labelled) in classes.iter().zip(&mut labelled) {
                labelled.clear();
                labelled.extend(class.iter().map(|attr| (labels[attr.input][side], attr.column)));
                labelled.sort_unstable();
            }
            let mut neighbours = SmallVec::<[_; 8]>::new();
            for input in members(inputs) {
                neighbours.clear();
                neighbours.extend(classes.iter().zip(&labelled).filter_map(|(class, labelled)| {
                    Some((class.iter().find(|attr| attr.input == input)?.column, &labelled[..]))
                }));
                neighbours.sort_unstable();
                labels[input][side] = digest(&(labels[input][side], &neighbours[..]));
            }
        }
        let mut all: SmallVec<[_; 16]> = members(inputs).map(|input| labels[input][side]).collect();
        all.sort_unstable();
        digest(&&all[..])
    })
}
