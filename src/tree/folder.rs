//! A small tree that is built whole and then never changes: one vCon's folder, or one bundle's.

use std::borrow::Cow;
use std::path::PathBuf;
use std::sync::Arc;

use jiff::Timestamp;

use super::inode::NODE_LIMIT;
use crate::blob::{Blob, Cache};
use crate::content::Data;
use crate::error::{Error, Result};
use crate::hashing::stable_hash;
use crate::vcon::format::{media_type_of, split_name};

/// An index into a folder's nodes.
pub type Handle = u32;
pub const TOP: Handle = 0;

pub enum NodeKind {
    Directory(Vec<Handle>),
    /// It fails when it is looked into.
    FailedDirectory(Error),
    File {
        data: Data,
        declared_type: Option<Box<str>>,
    },
    Link(Box<str>),
}

pub struct Node {
    pub name: Cow<'static, str>,
    pub parent: Handle,
    /// The low bits of its inode number.
    pub number: u32,
    pub modified: Timestamp,
    pub kind: NodeKind,
}

impl Node {
    pub fn data(&self) -> Option<&Data> {
        match &self.kind {
            NodeKind::File { data, .. } => Some(data),
            _ => None,
        }
    }

    pub fn media_type(&self) -> Option<&str> {
        let NodeKind::File { declared_type, .. } = &self.kind else { return None };
        Some(
            declared_type
                .as_deref()
                .unwrap_or_else(|| media_type_of(split_name(&self.name).1.unwrap_or(""))),
        )
    }
}

pub struct Builder {
    nodes: Vec<Node>,
}

impl Builder {
    pub fn new(name: String, modified: Timestamp) -> Self {
        let top = Node {
            name: name.into(),
            parent: TOP,
            number: 0,
            modified,
            kind: NodeKind::Directory(Vec::new()),
        };
        Self { nodes: vec![top] }
    }

    pub fn len(&self) -> usize {
        self.nodes.len()
    }

    /// The caller sees to it that `name` is new in `parent`.
    pub fn add(
        &mut self,
        parent: Handle,
        name: impl Into<Cow<'static, str>>,
        modified: Timestamp,
        kind: NodeKind,
    ) -> Handle {
        let handle = self.nodes.len() as Handle;
        self.nodes.push(Node { name: name.into(), parent, number: 0, modified, kind });
        if let NodeKind::Directory(children) = &mut self.nodes[parent as usize].kind {
            children.push(handle);
        }
        handle
    }

    pub fn directory(
        &mut self,
        parent: Handle,
        name: impl Into<Cow<'static, str>>,
        modified: Timestamp,
    ) -> Handle {
        self.add(parent, name, modified, NodeKind::Directory(Vec::new()))
    }

    pub fn file(
        &mut self,
        parent: Handle,
        name: impl Into<Cow<'static, str>>,
        modified: Timestamp,
        data: Data,
    ) -> Handle {
        self.add(parent, name, modified, NodeKind::File { data, declared_type: None })
    }

    /// Drops all but the first `len` nodes.
    pub fn truncate(&mut self, len: usize) {
        self.nodes.truncate(len);
        for node in &mut self.nodes {
            if let NodeKind::Directory(children) = &mut node.kind {
                children.retain(|&child| (child as usize) < len);
            }
        }
    }

    pub fn finish(mut self, source: PathBuf) -> Result<Folder> {
        if self.nodes.len() > NODE_LIMIT as usize / 2 {
            return Err(Error::Limit("it has too many files".into()));
        }
        // A number follows from the path and the bytes. If the folder is built again from a
        // source that has changed, an open file's number then leads nowhere, not to other bytes.
        let mut by_number = vec![(0, TOP)];
        let mut taken = foldhash::HashSet::from_iter([0]);
        for handle in 1..self.nodes.len() {
            let node = &self.nodes[handle];
            let place = (self.nodes[node.parent as usize].number, &node.name);
            let mut number =
                stable_hash((place, node.data().map(Data::version))) as u32 % NODE_LIMIT;
            while !taken.insert(number) {
                number = (number + 1) % NODE_LIMIT;
            }
            self.nodes[handle].number = number;
            by_number.push((number, handle as Handle));
        }
        by_number.sort_unstable();
        let mut nodes = self.nodes;
        nodes.shrink_to_fit();
        let mut by_name: Vec<Handle> = (1..nodes.len() as Handle).collect();
        by_name.sort_unstable_by_key(|&handle| {
            (nodes[handle as usize].parent, &nodes[handle as usize].name)
        });
        Ok(Folder { source, nodes, by_number, by_name })
    }
}

pub struct Folder {
    /// The file or directory that it comes from.
    pub source: PathBuf,
    nodes: Vec<Node>,
    by_number: Vec<(u32, Handle)>,
    by_name: Vec<Handle>,
}

impl Folder {
    pub const TOP: Handle = TOP;

    pub fn node(&self, handle: Handle) -> &Node {
        &self.nodes[handle as usize]
    }

    pub fn numbered(&self, number: u32) -> Result<Handle> {
        let at = self.by_number.binary_search_by_key(&number, |&(number, _)| number);
        at.map(|at| self.by_number[at].1).map_err(|_| Error::Gone)
    }

    /// Fails if what is in `directory` cannot be told.
    pub fn check(&self, directory: Handle) -> Result<()> {
        match &self.node(directory).kind {
            NodeKind::FailedDirectory(error) => Err(error.clone()),
            _ => Ok(()),
        }
    }

    pub fn child(&self, parent: Handle, name: &str) -> Option<Handle> {
        let key_of = |&handle: &Handle| (self.node(handle).parent, self.node(handle).name.as_ref());
        Some(self.by_name[self.by_name.binary_search_by_key(&(parent, name), key_of).ok()?])
    }

    pub fn children(&self, parent: Handle) -> &[Handle] {
        match &self.node(parent).kind {
            NodeKind::Directory(children) => children,
            _ => &[],
        }
    }

    pub fn files(&self) -> impl Iterator<Item = (Handle, &Data)> {
        self.nodes.iter().zip(0..).filter_map(|(node, handle)| Some((handle, node.data()?)))
    }

    /// Each with its target.
    pub fn links(&self) -> impl Iterator<Item = (Handle, &str)> {
        self.nodes.iter().zip(0..).filter_map(|(node, handle)| match &node.kind {
            NodeKind::Link(target) => Some((handle, &**target)),
            _ => None,
        })
    }

    /// The path from the top, which is left out.
    pub fn path(&self, handle: Handle) -> String {
        let upwards = std::iter::successors(Some(handle), |&handle| Some(self.node(handle).parent));
        let mut names: Vec<&str> = upwards
            .take_while(|&handle| handle != TOP)
            .map(|handle| &*self.node(handle).name)
            .collect();
        names.reverse();
        names.join("/")
    }

    /// A long chat's `meta.json` is half of its folder, and deflates to a fiftieth.
    pub fn compress_large_texts(&mut self, cache: &Arc<Cache>) -> Result<()> {
        const LARGE: usize = 1 << 20;
        for node in &mut self.nodes {
            if let NodeKind::File { data, .. } = &mut node.kind
                && let Data::Rendered(bytes) = data
                && bytes.len() > LARGE
            {
                *data = Data::Stored { blob: Blob::compressed(cache, bytes)?, hashed: Vec::new() };
            }
        }
        Ok(())
    }

    /// Roughly the memory that it holds.
    pub fn weight(&self) -> usize {
        const INDEXES: usize = size_of::<(u32, Handle)>() + 2 * size_of::<Handle>();
        let of_node = |node: &Node| {
            size_of::<Node>()
                + INDEXES
                + node.name.len().next_multiple_of(16)
                + node.data().map_or(0, Data::weight)
        };
        self.nodes.iter().map(of_node).sum::<usize>() + 512
    }
}
