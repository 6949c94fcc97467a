//! Reads a PNG or JPEG file on a worker, with progress, and stops when asked.

use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, Read, Seek, SeekFrom};
use std::path::Path;

use demo_decoders::jpeg_decoder::{self, PixelFormat};
use demo_decoders::png;
use tercet::{Error, Progress};

const MAX_SIDE: u32 = 10_000;

pub struct Picture {
    pub width: u32,
    pub height: u32,
    /// Bytes to a pixel: grey, grey and alpha, RGB or RGBA.
    pub depth: u8,
    pub pixels: Vec<u8>,
}

pub fn load(path: &Path, progress: &Progress) -> Result<Picture, Error> {
    let picture = decode(path, progress);
    progress.checkpoint()?;
    picture.map_err(|error| {
        let reason = match error.downcast_ref::<io::Error>().map(io::Error::kind) {
            Some(io::ErrorKind::UnexpectedEof) => "it ends too soon".to_owned(),
            _ => error.to_string(),
        };
        format!("Cannot show {}: {reason}", path.display()).into()
    })
}

fn decode(path: &Path, progress: &Progress) -> Result<Picture, Error> {
    // Opening a pipe would block, where no stop request could reach it.
    let metadata = fs::metadata(path)?;
    if !metadata.is_file() {
        return Err("it is not a file".into());
    }
    progress.set_steps(0, metadata.len());
    let mut file = BufReader::new(Metered { file: File::open(path)?, progress });
    match file.fill_buf()? {
        [0x89, b'P', b'N', b'G', ..] => png(file),
        [0xFF, 0xD8, ..] => jpeg(file),
        _ => Err("it is neither a PNG nor a JPEG".into()),
    }
}

fn png(file: impl BufRead + Seek) -> Result<Picture, Error> {
    let mut decoder = png::Decoder::new(file);
    decoder.set_transformations(png::Transformations::normalize_to_color8());
    let mut reader = decoder.read_info().map_err(Error::new)?;
    check_size(reader.info().width, reader.info().height)?;
    let mut pixels = vec![0; reader.output_buffer_size().ok_or("it is too large")?];
    let frame = reader.next_frame(&mut pixels).map_err(Error::new)?;
    let depth = frame.color_type.samples() as u8;
    Ok(Picture { width: frame.width, height: frame.height, depth, pixels })
}

fn jpeg(file: impl Read) -> Result<Picture, Error> {
    let mut decoder = jpeg_decoder::Decoder::new(file);
    decoder.read_info().map_err(Error::new)?;
    let info = decoder.info().ok_or("it has no header")?;
    let (width, height) = (info.width.into(), info.height.into());
    check_size(width, height)?;
    let depth = match info.pixel_format {
        PixelFormat::L8 => 1,
        PixelFormat::RGB24 => 3,
        _ => return Err("only 8-bit grey and RGB JPEGs are supported".into()),
    };
    Ok(Picture { width, height, depth, pixels: decoder.decode().map_err(Error::new)? })
}

fn check_size(width: u32, height: u32) -> Result<(), Error> {
    if width.max(height) > MAX_SIDE {
        return Err(format!("it is {width} × {height}, and the limit is {MAX_SIDE} a side").into());
    }
    Ok(())
}

/// Makes any decoder stoppable, by checking the progress at each read.
struct Metered<'a> {
    file: File,
    progress: &'a Progress,
}

impl Read for Metered<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.progress.checkpoint()?;
        let length = self.file.read(buffer)?;
        self.progress.advance(length as u64);
        Ok(length)
    }
}

impl Seek for Metered<'_> {
    fn seek(&mut self, position: SeekFrom) -> io::Result<u64> {
        self.file.seek(position)
    }
}
