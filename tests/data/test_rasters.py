import numpy as np
import pandas as pd
import pyogrio.raw
import pytest
import rasterio
import rasterio.shutil
import shapely
from pyproj import Transformer
from rasterio import Affine
from rasterio.transform import from_bounds
from scipy.io import netcdf_file

from convhawkes.core.errors import InputError
from convhawkes.core.settings.base import Limits
from convhawkes.core.settings.data import DataSettings, RasterSettings
from convhawkes.data.events.read_catalogue import read_catalogue
from convhawkes.data.formats.geotiff import write_geotiff
from convhawkes.data.rasters.read_rasters import read_layers, read_rasters
from convhawkes.data.rasters.shapes import with_distances
from convhawkes.data.records.grid import Grid
from convhawkes.data.records.raster_stack import RasterStack
from convhawkes.forecasting.packing import pack, unpack

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")

BOX = (-2, 40, 2, 43)
COVER = (-4, 38, 4, 45)


def region(box=BOX, size=24, **options):
    table = pd.DataFrame({"time": ["2020-01-10", "2020-06-10"], "x": box[0] + 0.5, "y": box[1] + 1})
    data = DataSettings(bounds=box, **options)
    return read_catalogue(data, size=size, seed=0, limits=Limits(), table=table)


def read(*paths, catalogue=None, like=None, **options):
    raster = RasterSettings(paths=[str(path) for path in paths], **options)
    return read_rasters(raster, catalogue or region(), limits=Limits(), like=like)


def write(path, values, box=COVER, transform=None, names=None, **profile):
    values = np.array(values, ndmin=3)
    count, height, width = values.shape
    transform = transform or from_bounds(*box, width, height)
    profile = {"crs": "EPSG:4326", "dtype": values.dtype, "transform": transform} | profile
    with rasterio.open(path, "w", width=width, height=height, count=count, **profile) as raster:
        raster.write(values)
        if names:
            raster.descriptions = names
    return path


def unscaled(images, channel=0):
    scaling = images.scalings[channel]
    values = images.values[:, channel] * scaling.spread + scaling.centre
    return np.sinh(values) * scaling.knee if scaling.knee else values


def levels(images, *dates, channel=0):
    held = images.schedule.at(region().clock.days(dates))
    return unscaled(images, channel)[held].mean((1, 2)).round(3).tolist()


def slope(lon, lat):
    return (lon + 90) % 360 + 3 * lat


def true_slope(catalogue):
    return slope(*catalogue.projection.from_km(*catalogue.grid.centres()))


def write_netcdf(path, variables, days, since, **time_tags):
    lon, lat = np.arange(0, 360, 1.0), np.arange(30, 50, 1.0)
    with netcdf_file(path, "w") as file:
        axes = [("time", days, f"days since {since}"), ("lat", lat, "degrees_north")]
        for name, values, units in [*axes, ("lon", lon, "degrees_east")]:
            file.createDimension(name, len(values))
            file.createVariable(name, "d", (name,))[:] = values
            file.variables[name].units = units
        for tag, value in time_tags.items():
            setattr(file.variables["time"], tag, value)
        for name, values in variables.items():
            variable = file.createVariable(name, "h", ("time", "lat", "lon"))
            variable[:] = np.rint((values(*np.meshgrid(lon, lat)) - 100) * 10)
            variable.scale_factor, variable.add_offset = 0.1, 100.0
    return path


@pytest.mark.parametrize(
    ("box", "crs", "transform", "shape"),
    [
        (BOX, "EPSG:4326", from_bounds(*COVER, 16, 14), (14, 16)),
        (BOX, "EPSG:4326", from_bounds(*COVER, 1600, 1400), (1400, 1600)),
        (BOX, "EPSG:4326", Affine(0.1, 0, -4, 0, 0.1, 38), (70, 80)),
        (BOX, "EPSG:4326", Affine(0.1, 0.05, -9, 0.05, -0.1, 45), (120, 120)),
        (BOX, "EPSG:32631", from_bounds(0, 4.3e6, 6e5, 4.9e6, 60, 60), (60, 60)),
        (BOX, "EPSG:4326", from_bounds(0, 30, 360, 50, 3600, 200), (200, 3600)),
        ((178, 40, -178, 43), "EPSG:4326", from_bounds(-180, 30, 180, 50, 3600, 200), (200, 3600)),
        ((178, 40, -178, 43), "EPSG:32660", from_bounds(5e5, 4.3e6, 1e6, 4.9e6, 50, 60), (60, 50)),
    ],
    ids=["coarse", "fine", "south-up", "rotated", "utm", "0-360", "seam", "across 180"],
)
def test_values_land_in_the_right_place(box, crs, transform, shape, tmp_path):
    row, column = np.indices(shape) + 0.5
    x, y = np.tensordot(np.reshape(transform, (3, 3))[:2], [column, row, np.ones(shape)], 1)
    values = slope(*Transformer.from_crs(crs, 4326, always_xy=True).transform(x, y))
    path = write(tmp_path / "é (1), a=b.tif", values, transform=transform, crs=crs)
    catalogue = region(box)
    images = read(path, catalogue=catalogue)
    np.testing.assert_allclose(unscaled(images)[0], true_slope(catalogue), atol=0.03)
    assert (images.values.mean(), images.values.std()) == pytest.approx((0, 1), abs=1e-3)


def test_fine_detail_is_averaged_not_sampled(tmp_path):
    values = np.random.default_rng(0).exponential(size=(1400, 1600))
    assert np.abs(unscaled(read(write(tmp_path / "a.tif", values))) - 1).max() < 0.12


def test_a_raster_far_larger_than_memory_is_read_by_window(tmp_path):
    size = {"width": 720_000, "height": 360_000, "blockxsize": 1024, "blockysize": 1024}
    transform = from_bounds(-180, -90, 180, 90, size["width"], size["height"])
    options = {"count": 1, "dtype": "uint8", "tiled": True, "sparse_ok": True, "bigtiff": "yes"}
    with rasterio.open(
        tmp_path / "a.tif", "w", crs=4326, transform=transform, **size, **options
    ) as r:
        r.write(
            np.full((1, 2200, 600), 7, np.uint8), window=((97_900, 100_100), (360_000, 360_600))
        )
    images = read(tmp_path / "a.tif", catalogue=region((-0.5, 40, 0.3, 41)))
    np.testing.assert_allclose(unscaled(images)[0][:, [0, -2]], [[0, 7]] * 24, atol=1e-4)


@pytest.mark.parametrize(("gap", "nodata"), [(-3.4e38, -3.4e38), (np.nan, None), (-9999, None)])
def test_nodata_never_reaches_the_scaling(gap, nodata, tmp_path):
    values = np.linspace(10, 11, 700 * 800, dtype=np.float32).reshape(700, 800)
    values[:, :401] = values[::7, ::7] = gap
    images = read(write(tmp_path / "a.tif", values, nodata=nodata))
    assert not images.values[..., :11].any()
    assert images.values[..., 13:].all()
    assert 10 < unscaled(images).min() < unscaled(images).max() < 11


def test_alpha_masks_and_is_no_channel(tmp_path):
    values = np.random.default_rng(0).integers(0, 256, (4, 70, 80), np.uint8)
    values[3] = 255 * (np.arange(80) >= 40)
    images = read(write(tmp_path / "a.png", values))
    assert images.channels == ("a: red", "a: green", "a: blue")
    assert not images.values[..., :11].any()


def test_a_heavy_tail_is_tamed_and_files_stack(tmp_path):
    people = np.random.default_rng(0).lognormal(0, 3, (42, 48))
    images = read(write(tmp_path / "people.tif", people), write(tmp_path / "b.tif", np.log(people)))
    assert images.channels == ("people", "b")
    assert [bool(scaling.knee) for scaling in images.scalings] == [True, False]
    assert images.values.max() < 7


def test_classes_are_never_interpolated(tmp_path):
    codes = np.array([[10, 90], [50, 10]], np.uint8)
    path = write(tmp_path / "a.tif", codes, box=BOX)
    assert read(path).channels == ("a",)
    images = read(path, classes=["a.tif"])
    assert images.channels == ("a: class 10", "a: class 50", "a: class 90")
    assert set(np.unique(images.values)) == {0, 1}
    assert images.values[0].argmax(0)[[0, 0, -1, -1], [0, -1, 0, -1]].tolist() == [1, 0, 0, 2]
    with rasterio.open(path, "r+") as raster:
        raster.update_tags(classes="10=Forest; 50=Town; 90=Water")
    assert read(path).channels == ("a: Forest", "a: Town", "a: Water")
    assert read(path, continuous=["*.tif"]).channels == ("a",)


def test_vectors_become_counts_lengths_and_shares(tmp_path):
    shapes = [
        shapely.MultiPoint([(0, 41), (0, 41.001), (100, 0)]),
        shapely.LineString([(1.01, -80), (1.01, 80)]),
        shapely.box(-50, 0, -1, 60),
    ]
    path = tmp_path / "a.gpkg"
    pyogrio.raw.write(
        path, shapely.to_wkb(shapes), [], [], geometry_type="Unknown", crs="EPSG:4326"
    )
    images = read(path)
    assert images.channels == ("a: points", "a: lines", "a: cover")
    assert unscaled(images, 0).sum() == pytest.approx(2)
    assert unscaled(images, 1)[..., 18].sum() == pytest.approx(333.2, rel=0.01)
    assert unscaled(images, 2).mean() == pytest.approx(0.25, abs=1e-3)


def test_dated_files_and_bands_hold_until_the_next(tmp_path):
    for level, date in enumerate(["2018-01", "2019-12", "2020-03", "2020-05"]):
        write(tmp_path / f"rain_{date}.tif", [[float(level)]])
    heat = write(tmp_path / "heat.tif", [[[7.0]], [[5.0]]], names=("X2020.04.16", "X2020.02.15"))
    images = unpack(RasterStack, pack(read(tmp_path / "rain_*.tif", heat)))
    dates = ("2020-01-10", "2020-03-01", "2020-04-15", "2020-04-16", "2025-01-01")
    assert images.channels == ("rain", "heat")
    assert levels(images, *dates) == [1, 2, 2, 2, 3]
    assert levels(images, *dates, channel=1) == [5, 5, 5, 7, 7]


def test_climatologies_repeat(tmp_path):
    months = np.arange(1.0, 13).reshape(12, 1, 1)
    files = [write(tmp_path / f"tavg_{m:02d}.tif", months[m - 1]) for m in range(1, 13)]
    bands = write(tmp_path / "bands.tif", months)
    variables = {"rain": lambda lon, lat: months + 0 * lon}
    netcdf = write_netcdf(tmp_path / "a.nc", variables, 30.6 * np.arange(12), "0001-01-01")
    for images in (read(*files[::-1]), read(bands, monthly=["bands.tif"]), read(netcdf)):
        assert images.values.shape[:2] == (12, 1)
        assert levels(images, "2020-01-31", "2020-02-01", "2023-12-31") == [1, 2, 12]


def test_netcdf_asks_for_a_variable_then_unpacks_and_wraps_it(tmp_path):
    path = write_netcdf(tmp_path / "a.nc", {"sst": slope, "ice": slope}, [0, 40], "2020-01-01")
    with pytest.raises(InputError, match=r"variables (sst, ice|ice, sst).*a\.nc:"):
        read(path)
    images = read(f"{path}:sst")
    assert images.breaks.tolist() == region().clock.days("2020-02-10").tolist()
    np.testing.assert_allclose(unscaled(images)[0], true_slope(region()), atol=0.5)


def test_later_images_keep_the_channels_and_scale(tmp_path):
    files = [write(tmp_path / f"rain_2020-0{m}.tif", [[float(m)]]) for m in (1, 3)]
    old = read(*files, write(tmp_path / "hills.tif", [[1.0, 2.0]]))
    new = read(write(tmp_path / "rain_2020-08.tif", [[8.0]]), like=old)
    assert (new.channels, new.scalings) == (old.channels, old.scalings)
    assert levels(new, "2020-02-01", "2020-07-31", "2020-08-01") == [1, 3, 8]
    np.testing.assert_array_equal(new.values[-1, 1], old.values[0, 1])
    with pytest.raises(InputError, match="layers are rain, hills"):
        read(write(tmp_path / "snow.tif", [[1.0]]), like=old)


@pytest.mark.parametrize(
    ("profile", "message"),
    [
        ({"box": (100, 0, 101, 1)}, "does not overlap the region"),
        ({"nodata": 1}, "no data in the region"),
        ({"crs": None}, r"raster\.crs=EPSG"),
        ({"transform": Affine.identity()}, r"raster\.bounds"),
    ],
)
def test_refusals(profile, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read(write(tmp_path / "a.tif", [[1.0]], **profile))


def test_missing_and_broken_files(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        read(tmp_path / "a.tif")
    path = write(tmp_path / "a.tif", np.ones((200, 200)))
    path.write_bytes(path.read_bytes()[:5000])
    with pytest.raises(InputError, match="cannot be read"):
        read(path)


@pytest.mark.parametrize(("box", "crs"), [(BOX, None), ((-10, 35, 45, 62), None), (BOX, "planar")])
def test_a_written_geotiff_lies_in_the_right_place(box, crs, tmp_path):
    catalogue = region(box, crs=crs)
    grid, projection, path = catalogue.grid, catalogue.projection, tmp_path / "a.tif"
    values = np.arange(grid.mask.size, dtype=float).reshape(grid.shape)
    write_geotiff(path, values[None], ["expected"], grid, projection)
    x, y = np.array([-1.7, 1.2]), np.array([40.3, 42.6])
    expected = grid.pixel(*projection.to_km(x, y)).tolist()
    with rasterio.open(path) as raster:
        if crs is None:
            x, y = Transformer.from_crs(4326, raster.crs, always_xy=True).transform(x, y)
        assert [pixel[0] for pixel in raster.sample(zip(x, y, strict=True))] == expected
        assert raster.descriptions == ("expected",)
        np.testing.assert_array_equal(raster.read_masks(1)[::-1] > 0, grid.mask)
    assert list(tmp_path.iterdir()) == [path]
    back = unscaled(read(path, catalogue=catalogue))[0]
    np.testing.assert_allclose(back[grid.mask], values[grid.mask], atol=0.01)


def write_axes(path, **axes):
    """A NetCDF file whose bands hold 0, 1, 2 and so on. Each axis is its values and its tags."""
    axes |= {"lat": (np.arange(30.0, 50), {"units": "degrees_north"})}
    axes |= {"lon": (np.arange(-9.0, 9), {"units": "degrees_east"})}
    with netcdf_file(path, "w") as file:
        for name, (values, tags) in axes.items():
            file.createDimension(name, len(values))
            file.createVariable(name, "d", (name,))[:] = values
            for tag, value in tags.items():
                setattr(file.variables[name], tag, value)
        shape = [len(values) for values, _ in axes.values()][:-2]
        file.createVariable("rain", "d", tuple(axes))[:] = np.arange(np.prod(shape)).reshape(
            *shape, 1, 1
        )
    return path


@pytest.mark.parametrize(
    ("units", "calendar", "step", "date"),
    [
        ("Days Since 2020-01-01", "Gregorian", 60, "2020-03-01"),
        ("hrs since 2020-1-1 6", "standard", 36, "2020-01-02 18:00"),
        ("seconds since 2020-01-01T02:00:00+02:00", "standard", 86_400, "2020-01-02"),
        ("hours since 1-1-1 00:00:0.0", "standard", 24 * 737_486, "2020-03-01"),
        ("days since 1950-01-01", "all_leap", 70 * 366 + 60, "2020-03-01"),
        ("days since 1950-01-01", "noleap", 70 * 365 + 59, "2020-03-01"),
        ("days since 1950-01-01", "360_day", 70 * 360 + 60, "2020-03-01"),
        ("months since 1960-01", "360", 722.5, "2020-03-01"),
    ],
)
def test_calendars_and_units(units, calendar, step, date, tmp_path):
    axis = ([step - 1, step], {"units": units, "calendar": calendar})
    images = read(write_axes(tmp_path / "a.nc", time=axis), catalogue=region(start="2019-01-01"))
    assert (images.channels, region().clock.label(images.breaks[-1])) == (("a",), date)


@pytest.mark.parametrize("order", [1, -1])
def test_a_second_dimension_gives_channels_with_dates(order, tmp_path):
    axes = {"time": ([0, 31, 60], {"units": "days since 2020-01-01"}), "level": ([850, 500], {})}
    images = read(write_axes(tmp_path / "a.nc", **dict([*axes.items()][::order])))
    assert images.channels == ("a: level=850", "a: level=500")
    found = levels(images, "2020-01-31", "2020-02-01", "2020-03-01", channel=1)
    assert found == ([1, 3, 5] if order == 1 else [3, 4, 5])


def test_an_axis_without_dates_is_announced_or_refused(tmp_path, caplog):
    assert len(read(write_axes(tmp_path / "a.nc", step=([1, 2], {}))).channels) == 2
    assert "2 bands (step=1, ...) become channels" in caplog.text
    with pytest.raises(InputError, match="cannot read the axis time"):
        read(write_axes(tmp_path / "b.nc", time=([1, 2], {"units": "moons since 2020-01-01"})))


def test_grib_bands_hold_from_their_valid_times(tmp_path):
    plain = write(tmp_path / "a.tif", np.arange(2.0).reshape(2, 1, 1) + np.zeros((8, 8)))
    times = {f"BAND_{band}_IDS": f"REF_TIME=2020-0{band}-01T06:00:00Z" for band in (1, 2)}
    rasterio.shutil.copy(plain, tmp_path / "a.grb2", driver="GRIB", **times)
    images = read(tmp_path / "a.grb2")
    assert (images.channels, region().clock.label(images.breaks[0])) == (("a",), "2020-02-01 06:00")


def test_each_layer_keeps_the_resolution_that_it_and_the_records_support(tmp_path):
    rng = np.random.default_rng(0)
    sharp = tmp_path / "sharp.tif"
    write(sharp, rng.random((400, 400)), BOX)
    write(tmp_path / "blunt.tif", rng.random((8, 8)))

    def splits(km=0, **options):
        catalogue = region(resolution={"km": km})
        raster = RasterSettings(paths=[sharp, tmp_path / "blunt.tif"], **options)
        layers = read_layers(raster, catalogue, limits=Limits())
        return [layer.split(catalogue.grid) for layer in layers]

    assert splits() == [16, 1]
    assert splits(km=4) == [4, 1]
    assert splits(fine_size=50) == [2, 1]


def test_lines_and_polygons_give_presence_density_and_distance():
    grid = Grid(0, 0, 8, 4, np.ones((8, 16), bool))
    lines, cover = np.zeros((2, 8, 16))
    lines[:, 2], cover[:, 10:] = 0.5, 1
    channels = with_distances({"lines": lines, "cover": cover}, grid)
    assert channels["presence of lines"][3, 1:4].tolist() == [0, 1, 0]
    assert channels["density of lines"][3, 2] == 2  # km per km²
    assert channels["km to lines"][3, [2, 8]].tolist() == [0, 3]
    assert channels["km to outline"][3, [4, 10, 14]].tolist() == [3, 0, 2]


@pytest.mark.parametrize("kind", [np.float32, np.uint8])
def test_thin_features_are_oversampled_by_area_and_smooth_ones_are_not(tmp_path, kind):
    """Tracks of one pixel in 100, on a grid of 24 that no halving aligns with them."""
    catalogue = region((0, 0, 100, 100), crs="planar", resolution={"km": 0})
    tracks = np.zeros((100, 100), kind)
    tracks[:, 5::20] = 1

    def layer(name, values):
        path = write(tmp_path / name, values, (0, 0, 100, 100), crs=None)
        return read_layers(RasterSettings(paths=[str(path)]), catalogue, limits=Limits())[0]

    thin = unscaled(layer("tracks.tif", tracks), -1)[0]
    edges = np.linspace(0, 100, 385)
    covered = np.interp(edges, np.arange(101), np.r_[0, tracks[0].cumsum()])
    np.testing.assert_allclose(thin[7], np.diff(covered) / np.diff(edges), atol=1e-4)
    smooth = np.sin(np.arange(100) / 9) ** 8 * np.ones((100, 1))
    assert layer("hills.tif", smooth).values.shape[2:] == (96, 96)
