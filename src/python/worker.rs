//! The work runs on threads of its own. The caller's thread waits without the interpreter's lock, and wakes for
//! signals, for progress and for the products of an operator, which therefore need not be safe for threads.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{Receiver, Sender, channel};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use numpy::{PyArray1, PyArrayMethods, PyReadonlyArray1};
use pyo3::exceptions::{PyMemoryError, PyRuntimeError, PyValueError};
use pyo3::prelude::*;

use crate::cli::call::{self, Call};
use crate::stream::InMemory;
use crate::{Control, Error, LinearOperator};

/// Soon enough for Ctrl-C and for a progress bar to feel immediate.
const WAKING: Duration = Duration::from_millis(50);

enum Message {
    /// Asks for the product of a vector with the operator (0) or its transpose (1).
    Product(usize, Vec<f32>, Sender<Vec<f32>>),
    Done(std::thread::Result<anyhow::Result<Box<InMemory>>>),
}

pub(super) struct Worker<'py> {
    sender: Sender<Message>,
    receiver: Mutex<Receiver<Message>>,
    control: Control,
    /// The bits of the share of the work that is done.
    share: Arc<AtomicU64>,
    progress: Option<Bound<'py, PyAny>>,
    products: Vec<Bound<'py, PyAny>>,
    /// Turns the flags in a message into keywords.
    reword: Bound<'py, PyAny>,
}

impl<'py> Worker<'py> {
    pub(super) fn new(progress: Option<Bound<'py, PyAny>>, reword: Bound<'py, PyAny>) -> Self {
        let (sender, receiver) = channel();
        let share = Arc::new(AtomicU64::new(0));
        let mut control = Control::default();
        if progress.is_some() {
            let share = share.clone();
            control = control.with_progress(move |done| share.store(done.to_bits(), Ordering::Relaxed));
        }
        Self { sender, receiver: Mutex::new(receiver), control, share, progress, products: Vec::new(), reword }
    }

    pub(super) fn control(&self) -> Control {
        self.control.clone()
    }

    /// One whose `products`, forward and adjoint, are Python's.
    pub(super) fn operator(&mut self, [rows, columns]: [usize; 2], products: [Bound<'py, PyAny>; 2]) -> call::Matrix {
        self.products = products.into();
        (Box::new(Remote { rows, caller: self.sender.clone() }), columns)
    }

    /// After an exception it does not wait: the work owns all that it uses, and ends by itself at its next step.
    pub(super) fn run(self, python: Python<'py>, call: Call) -> PyResult<Box<InMemory>> {
        let sender = self.sender.clone();
        std::thread::Builder::new().name("ame".into()).spawn(move || {
            _ = sender.send(Message::Done(catch_unwind(AssertUnwindSafe(|| call.run().map(Box::new)))));
        })?;
        self.attend(python).inspect_err(|_| self.control.cancel())
    }

    fn attend(&self, python: Python<'py>) -> PyResult<Box<InMemory>> {
        let receiver = &self.receiver;
        let mut told = 0.0;
        loop {
            let message =
                python.detach(|| receiver.lock().unwrap_or_else(PoisonError::into_inner).recv_timeout(WAKING));
            python.check_signals()?;
            let share = f64::from_bits(self.share.load(Ordering::Relaxed));
            if let Some(progress) = self.progress.as_ref().filter(|_| share > told) {
                progress.call1((share,))?;
                told = share;
            }
            match message {
                Ok(Message::Product(which, vector, reply)) => {
                    let product = self.products[which].call1((PyArray1::from_vec(python, vector),))?;
                    _ = reply.send(product.extract::<PyReadonlyArray1<'_, f32>>()?.to_vec()?);
                }
                Ok(Message::Done(Ok(Ok(done)))) => return Ok(done),
                Ok(Message::Done(Ok(Err(error)))) => {
                    return Err(of_its_kind(&error, self.reword.call1((call::explain(&error),))?.extract()?));
                }
                Ok(Message::Done(Err(_))) => {
                    return Err(PyRuntimeError::new_err("an internal error stopped ame; please report it"));
                }
                Err(_) => {}
            }
        }
    }
}

pub(super) fn exception(error: anyhow::Error) -> PyErr {
    of_its_kind(&error, call::explain(&error))
}

fn of_its_kind(error: &anyhow::Error, message: String) -> PyErr {
    match error.chain().find_map(|cause| cause.downcast_ref::<Error>()) {
        Some(Error::TooLarge(_)) => PyMemoryError::new_err(message),
        Some(Error::Io(cause)) => std::io::Error::new(cause.kind(), message).into(),
        _ => PyValueError::new_err(message),
    }
}

/// An operator that the caller's thread applies.
struct Remote {
    rows: usize,
    caller: Sender<Message>,
}

impl Remote {
    fn multiply(&self, which: usize, vector: &[f32], product: &mut [f32]) {
        let (reply, answer) = channel();
        _ = self.caller.send(Message::Product(which, vector.to_vec(), reply));
        match answer.recv() {
            Ok(answer) => product.copy_from_slice(&answer),
            // The caller has left with an exception. This unwinds as a panic does, but prints nothing.
            Err(_) => std::panic::resume_unwind(Box::new(())),
        }
    }
}

impl LinearOperator for Remote {
    fn data_len(&self) -> usize {
        self.rows
    }

    fn forward(&self, image: &[f32], data: &mut [f32]) {
        self.multiply(0, image, data);
    }

    fn adjoint(&self, data: &[f32], image: &mut [f32]) {
        self.multiply(1, data, image);
    }
}
