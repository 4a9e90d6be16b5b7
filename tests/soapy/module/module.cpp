// A SoapySDR module with one radio of each profile, under the real drivers' names. They are on the emulated B210's
// air, and take its settings (tests/usrp/b210/bench.hpp).
#include <SoapySDR/Device.hpp>
#include <SoapySDR/Registry.hpp>
#include <SoapySDR/Version.hpp>
#include <memory>

#include "receiver.hpp"
#include "transmitter.hpp"

using SoapySDR::Kwargs;
using SoapySDR::Stream;
using std::string;
using Names = std::vector<string>;

class Radio : public SoapySDR::Device {
public:
    explicit Radio(const Profile& profile) : profile_(profile), model_(profile.model), hardware_(profile) {
        for (int direction : {RX, TX})
            if (side(direction).channels) std::fill_n(chain(direction).antenna, 2, side(direction).antennas[0]);
        chain(RX).automatic_gain = model_ == RTLSDR || model_ == BLADERF;
    }

    string getDriverKey() const override { return profile_.driver; }
    string getHardwareKey() const override { return profile_.hardware; }
    size_t getNumChannels(int direction) const override { return side(direction).channels; }
    bool getFullDuplex(int, size_t) const override { return model_ == PLUTO || model_ == LIME || model_ == BLADERF; }

    Names listAntennas(int direction, size_t) const override { return side(direction).antennas; }
    void setAntenna(int direction, size_t channel, const string& name) override {
        chain(direction).antenna[channel] = name;
    }

    Names listGains(int direction, size_t) const override {
        Names names;
        for (const GainElement& element : side(direction).gains) names.push_back(element.name);
        return names;
    }
    bool hasGainMode(int direction, size_t) const override {
        return direction == RX && model_ != HACKRF && model_ != LIME;
    }
    void setGainMode(int direction, size_t, bool automatic) override {
        chain(direction).automatic_gain = automatic && hasGainMode(direction, 0);
    }
    Range getGainRange(int direction, size_t) const override { return side(direction).overall_gain; }
    Range getGainRange(int direction, size_t, const string& name) const override {
        for (const GainElement& element : side(direction).gains)
            if (element.name == name) return element.range;
        return {};
    }
    void setGain(int direction, size_t channel, double gain) override { chain(direction).gain[channel] = gain; }
    void setGain(int direction, size_t channel, const string& name, double gain) override {
        chain(direction).gain[channel] += gain - std::exchange(elements_[direction][channel][name], gain);
    }

    Names listFrequencies(int, size_t) const override {
        return model_ == LIME ? Names{"RF", "BB"} : model_ == RTLSDR ? Names{"RF", "CORR"} : Names{"RF"};
    }
    RangeList getFrequencyRange(int direction, size_t, const string& name) const override {
        const double nco = 16 * hardware_.chains[direction].rate;
        return {name == "RF" ? profile_.band : name == "BB" ? Range(-nco, nco) : Range(-1000, 1000)};
    }
    void setFrequency(int direction, size_t channel, double frequency, const Kwargs& args) override {
        if (model_ == LIME) setFrequency(direction, channel, "RF", frequency, args);
        else Device::setFrequency(direction, channel, frequency, args);
    }
    // A Pluto passes over a frequency that it does not have. A HackRF and an Airspy even read it back.
    void setFrequency(int direction, size_t channel, const string& name, double frequency, const Kwargs&) override {
        if (name == "BB" && model_ == LIME) chain(direction).nco[channel] = frequency;
        if (name != "RF") return;
        if (has({profile_.band}, frequency) || model_ == HACKRF || model_ == AIRSPY)
            chain(direction).lo = std::floor(frequency);
        else if (model_ != PLUTO) throw std::runtime_error("setFrequency failed");
    }
    double getFrequency(int direction, size_t channel, const string& name) const override {
        return name == "RF" ? hardware_.chains[direction].lo : name == "BB" ? hardware_.chains[direction].nco[channel] : 0;
    }

    RangeList getSampleRateRange(int, size_t) const override { return profile_.rates; }
    void setSampleRate(int direction, size_t, double rate) override {
        if (has(profile_.rates, rate) || model_ == AIRSPY || model_ == HACKRF) chain(direction).rate = rate;
        else if (model_ != PLUTO) throw std::runtime_error("setSampleRate failed");
    }
    double getSampleRate(int direction, size_t) const override {
        const double rate = hardware_.chains[direction].rate;
        return model_ == PLUTO ? std::floor(rate) - 1 : model_ == LIME ? rate * (1 - 1e-8) : std::floor(rate);
    }

    RangeList getBandwidthRange(int direction, size_t) const override { return side(direction).bandwidths; }
    void setBandwidth(int direction, size_t, double width) override {
        if (width && model_ == LIME && !has(side(direction).bandwidths, width))
            throw std::runtime_error("setBandwidth() failed");
        chain(direction).bandwidth = width;
    }

    Names listClockSources() const override {
        return model_ == LIME ? Names{"internal", "external"} : model_ == BLADERF ? Names{"internal", "ref_in"} : Names{};
    }
    void setClockSource(const string& source) override {
        if (source != "internal") hardware_.bench.oscillator = 1;
    }

    bool hasHardwareTime(const string&) const override { return model_ == RTLSDR || model_ == LIME || model_ == BLADERF; }
    // A LimeSDR's is the time stamp of the last samples that it has received.
    long long getHardwareTime(const string&) const override {
        const double rate = hardware_.chains[RX].rate;
        if (!hasHardwareTime("") || !rate) return 0;
        if (model_ == BLADERF) return SoapySDR::ticksToTimeNs(hardware_.tick_at(RX, true_now()), rate);
        return hardware_.active[RX] ? SoapySDR::ticksToTimeNs(receiver_->arrived(), rate) : 0;
    }

    Names getStreamFormats(int, size_t) const override { return profile_.formats; }

    SoapySDR::ArgInfoList getStreamArgsInfo(int, size_t) const override {
        SoapySDR::ArgInfoList arguments(model_ == RTLSDR ? 2 : 0);  // gr-soapy passes on only those that are listed
        if (model_ == RTLSDR) arguments[0].key = "bufflen", arguments[1].key = "buffers";
        return arguments;
    }

    Stream* setupStream(int direction, const string& format, const std::vector<size_t>& channels,
                        const Kwargs& args) override {
        const Side& own = side(direction);
        if (format != "CF32") throw std::runtime_error("setupStream invalid format " + format);
        if (channels.size() > own.channels) throw std::runtime_error("setupStream invalid channel selection");
        if (model_ == LIME && (hardware_.active[RX] || hardware_.active[TX]))
            throw std::runtime_error("setupStream() failed");  // the real driver may instead stop the running stream
        const auto number = [&](const char* key, int usual) { return args.count(key) ? std::stoi(args.at(key)) : usual; };
        Layout layout{int(channels.size()), own.buffer_samples, own.buffers, true};
        if (model_ == RTLSDR || model_ == HACKRF || model_ == BLADERF) layout.buffers = number("buffers", own.buffers);
        if (model_ == RTLSDR) layout.buffer_samples = number("bufflen", 2 * own.buffer_samples) / 2;  // in bytes
        if (model_ == PLUTO && direction == RX) layout.buffer_samples = number("bufflen", own.buffer_samples);
        if (model_ == LIME) {
            layout.buffer_samples /= layout.channels;
            layout.buffers = number("bufferLength", 1 << 22) / layout.buffer_samples;
        }
        if (model_ == BLADERF) {
            layout.buffer_samples = number("buflen", own.buffer_samples) / layout.channels;
            layout.has_time = layout.channels == 1 || (args.count("meta") && args.at("meta") == "meta");
        }
        if (direction == RX) receiver_ = std::make_unique<Receiver>(hardware_, layout);
        else transmitter_ = std::make_unique<Transmitter>(hardware_, layout);
        const Chain& set = chain(direction);
        hardware_.bench.log(direction == RX ? "rx set up" : "tx set up", 0, true_now(),
                            ", \"rate\": " + std::to_string(set.rate) + ", \"lo\": " + std::to_string(set.lo));
        return reinterpret_cast<Stream*>(&chain(direction));
    }

    void closeStream(Stream* stream) override { deactivateStream(stream, 0, 0); }

    size_t getStreamMTU(Stream* stream) const override {
        return (direction_of(stream) == RX ? receiver_->layout : transmitter_->layout).buffer_samples;
    }

    int activateStream(Stream* stream, int flags, long long, size_t) override {
        if (flags) return SOAPY_SDR_NOT_SUPPORTED;
        if (model_ == HACKRF) hardware_.active[RX] = hardware_.active[TX] = 0;  // one direction ends the other
        if (direction_of(stream) == RX) receiver_->activate();
        else transmitter_->activate();
        return 0;
    }

    int deactivateStream(Stream* stream, int, long long) override {
        if (hardware_.active[direction_of(stream)].exchange(0) && direction_of(stream) == TX) transmitter_->deactivate();
        return 0;
    }

    int readStream(Stream*, void* const* buffers, size_t count, int& flags, long long& time_ns, long timeout_us) override {
        return receiver_->read(buffers, count, flags, time_ns, 1e-6 * timeout_us);
    }

    int writeStream(Stream*, const void* const* buffers, size_t count, int& flags, long long time_ns,
                    long timeout_us) override {
        return transmitter_->write(buffers, count, flags, time_ns, 1e-6 * timeout_us);
    }

    int readStreamStatus(Stream* stream, size_t&, int&, long long&, long) override {
        return direction_of(stream) == TX ? transmitter_->status() : SOAPY_SDR_NOT_SUPPORTED;
    }

private:
    static constexpr int RX = SOAPY_SDR_RX, TX = SOAPY_SDR_TX;

    static bool has(const RangeList& ranges, double value) {
        for (const Range& range : ranges)
            if (range.minimum() <= value && value <= range.maximum()) return true;
        return false;
    }
    const Side& side(int direction) const { return direction == RX ? profile_.rx : profile_.tx; }
    Chain& chain(int direction) { return hardware_.chains[direction]; }
    int direction_of(Stream* stream) const { return reinterpret_cast<Chain*>(stream) - hardware_.chains; }

    const Profile& profile_;
    const Model model_;
    Hardware hardware_;
    std::map<string, double> elements_[2][2];  // gains, by direction and channel
    std::unique_ptr<Receiver> receiver_;
    std::unique_ptr<Transmitter> transmitter_;
};

template <Model model>
struct Driver : SoapySDR::Registry {
    Driver() : Registry(profiles()[model].driver, find, make, SOAPY_SDR_ABI_VERSION) {}

    static SoapySDR::KwargsList find(const Kwargs& args) {
        if (args.count("serial") && args.at("serial") != "1") return {};
        return {Kwargs{{"serial", "1"}, {"label", profiles()[model].hardware + " :: 1"}}};
    }
    static SoapySDR::Device* make(const Kwargs&) {
        if (Bench().fault == "denied") throw std::runtime_error("Unable to open " + profiles()[model].hardware);
        return new Radio(profiles()[model]);
    }
};

static std::tuple<Driver<RTLSDR>, Driver<AIRSPY>, Driver<HACKRF>, Driver<PLUTO>, Driver<LIME>, Driver<BLADERF>> drivers;
