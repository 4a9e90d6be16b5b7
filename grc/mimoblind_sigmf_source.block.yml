id: mimoblind_sigmf_source
label: Multi-channel SigMF Source
category: '[MIMO Blind]'
flags: [python]

parameters:
- {id: path, label: Recording, dtype: file_open}
- {id: more_paths, label: Further files, dtype: raw, default: '[]', hide: '${ "none" if more_paths else "part" }'}
- {id: channels, label: Channels, dtype: int, default: '2'}
- {id: repeat, label: Repeat, dtype: bool, default: 'False'}
- {id: vector, label: Output, dtype: bool, default: 'False', options: ['False', 'True'], option_labels: [One stream per channel, One vector stream], hide: part}
- {id: simulate, label: 'If missing, simulate', dtype: raw, default: None, hide: '${ "part" if simulate is None else "none" }'}
- {id: format, label: Raw format, category: File, dtype: enum, default: None, options: [None, "'cf32'", "'cs16'", "'cs8'", "'cu8'"], option_labels: [From the file, cf32, cs16, cs8, cu8], hide: part}
- {id: interleaved, label: Interleaved, category: File, dtype: int, default: '0', hide: part}
- {id: array, label: Array, category: File, dtype: string, default: '', hide: part}
- {id: sample_rate, label: Sample rate (S/s), category: File, dtype: real, default: '0', hide: part}
- {id: select, label: Select channels, category: Tuning, dtype: raw, default: '[]', hide: '${ "none" if select else "part" }'}
- {id: start, label: Start (s), category: Tuning, dtype: real, default: '0', hide: '${ "none" if start else "part" }'}
- {id: stop, label: Stop (s), category: Tuning, dtype: real, default: '0', hide: '${ "none" if stop else "part" }'}
- {id: skip, label: Skip (samples), category: Tuning, dtype: raw, default: '[]', hide: '${ "none" if skip else "part" }'}
- {id: keep_tuning, label: Keep tuning, category: Tuning, dtype: bool, default: 'False', hide: '${ "none" if keep_tuning else "part" }'}
- {id: swap_iq, label: Swap I and Q, category: Tuning, dtype: bool, default: 'False', hide: '${ "none" if swap_iq else "part" }'}
- {id: shift, label: Shift (Hz), category: Tuning, dtype: real, default: '0', hide: '${ "none" if shift else "part" }'}
- {id: resample_to, label: Resample to (S/s), category: Tuning, dtype: real, default: '0', hide: '${ "none" if resample_to else "part" }'}

outputs:
- {label: ch, domain: stream, dtype: complex, vlen: '${ channels if vector else 1 }', multiplicity: '${ 1 if vector else channels }'}

asserts:
- |-
  ${ mimoblind.companion.check(
    lambda: mimoblind.companion.require(isinstance(more_paths, (list, tuple)), 'Further files must be a list, as in ["rx1.cf32"].'),
    lambda: mimoblind.companion.require(isinstance(select, (list, tuple, range)), 'Select channels must be a list, as in [0, 2].'),
    lambda: mimoblind.companion.require(isinstance(skip, (list, tuple)), 'Skip must be a list, as in [0, 120].'),
    lambda: mimoblind.companion.require(stop == 0 or stop > start, 'Stop must lie after Start, or be 0 for the end.'),
    channels=(channels, 1, 256), interleaved=(interleaved, 0, 256), start=(start, 0, 1e12),
    sample_rate=(sample_rate, 0, 1e12), resample_to=(resample_to, 0, 1e12)) }

templates:
  imports: from gnuradio import mimoblind
  make: |-
    mimoblind.sigmf_source([${path}, *${more_paths}], channels=${channels}, repeat=${repeat}, vector=${vector},
        format=${format}, interleaved=${interleaved} or None, array=${array} or None, sample_rate=${sample_rate} or None,
        select=${select} or None, start=${start}, stop=${stop} or None, skip=${skip} or None, keep_tuning=${keep_tuning},
        swap_iq=${swap_iq}, shift=${shift}, resample_to=${resample_to} or None, simulate=${simulate})
  callbacks:
  - "update(**{'repeat': ${repeat}})"
  - "update(**{'start': ${start}})"
  - "update(**{'swap_iq': ${swap_iq}})"
  - "update(**{'shift': ${shift}})"
  - "update(**{'recording': [${path}, *${more_paths}]})"
  - "update(**{'stop': ${stop} or None})"
  - "update(**{'select': ${select} or None})"
  - "update(**{'sample_rate': ${sample_rate} or None})"
  - "update(**{'resample_to': ${resample_to} or None})"

documentation: |
  Plays a recording as a USRP would deliver it, as fast as the flowgraph takes it. Add a Throttle to watch it in real time. It reads all that `mimoblind rx` reads: SigMF pairs, archives and collections, raw IQ, File Meta Sink files, IQ WAV, .sdriq, CSV, HDF5, .npy, .npz and .mat.

  Outputs:
      One aligned stream per channel, or one vector stream. rx_time, rx_rate and rx_freq tags mark the start and each gap; a packet_len tag marks each annotated burst. A mimoblind_link tag lets a receiver warn that the recording is of another link.

  Parameters:
      Recording: a file; for SigMF, either of the pair
      Further files: for one file per antenna, the others in order, as in ["rx1.cf32"]
      Channels: how many outputs, 1 to 256. A lone raw file is taken to interleave that many.
      Repeat: start again at the end
      If missing, simulate: None, or a link's ID. If the recording does not exist, a simulated capture of that link plays in its place.
      Raw format: for a raw file whose extension does not say (--format)
      Interleaved: channels in each raw file; 0 for the rule above (--interleaved)
      Array: which array of a .npz, .mat or HDF5 file (--array)
      Sample rate: the true rate, where the file has none or a wrong one; 0 for the file's (--sample-rate)
      Select channels: those to play, counted from 0, as in [0, 2]; [] for all (--select)
      Start, Stop: the time range; a Stop of 0 is the end (--start, --stop)
      Skip: samples to leave out at the start of each file, as in [0, 120]; [] aligns them by their time stamps (--skip)
      Keep tuning: do not shift captures at other centre frequencies to that of the first (--keep-tuning)
      Swap I and Q: for a mirrored spectrum (--swap-iq)
      Shift: moves the spectrum up; a signal 100 kHz above the centre needs -100e3 (--shift)
      Resample to: the output's rate, usually link.sample_rate; 0 to keep the recording's

file_format: 1
